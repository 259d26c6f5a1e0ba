"""Python runs this as it starts under `rcmtr-run`, since this folder is then on its PYTHONPATH.

Where Python's flags forbid that, it is run as the script, with the real program as its arguments.
"""

import os
import sys

_here, _is_script = os.path.dirname(os.path.abspath(__file__)), __name__ == "__main__"
_own = int(_is_script and not getattr(sys.flags, "safe_path", sys.flags.isolated))  # the entry for the script's folder
_paths = sys.path[:_own] + [path for path in sys.path[_own:] if os.path.abspath(path) != _here]
sys.path[:] = _paths + [os.path.dirname(os.path.dirname(_here))] * _is_script
try:
    from rcmtr_run import hooks, imitation, records
except ImportError:  # another installation of Python, which has no Rcmtr
    pass
else:
    if hooks.SOLVER in os.environ:
        hooks.install(os.environ[hooks.SOLVER])
    if os.environ.get(records.REPORTER) == str(os.getpid()):
        records.report_at_exit()
sys.path[:] = _paths

if _is_script:
    imitation.run(sys.argv[1:])
else:
    # The installation may have a module of this name, which this one has hidden.
    _this = sys.modules.pop("sitecustomize")
    try:
        import sitecustomize  # noqa: F401
    except ModuleNotFoundError as error:
        sys.modules["sitecustomize"] = _this
        if error.name != "sitecustomize":
            raise
