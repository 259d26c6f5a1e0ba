"""Python runs this as a child of `rcmtr-run` starts, since this folder is then on its PYTHONPATH."""

import os
import sys

_here = os.path.dirname(os.path.abspath(__file__))
sys.path[:] = [path for path in sys.path if os.path.abspath(path) != _here]
try:
    from rcmtr_run import hooks
except ImportError:  # another installation of Python, which has no Rcmtr
    pass
else:
    if hooks.SOLVER in os.environ:
        hooks.install(os.environ[hooks.SOLVER])

# The installation may have a module of this name, which this one has hidden.
_this = sys.modules.pop("sitecustomize")
try:
    import sitecustomize  # noqa: F401
except ModuleNotFoundError as error:
    sys.modules["sitecustomize"] = _this
    if error.name != "sitecustomize":
        raise
