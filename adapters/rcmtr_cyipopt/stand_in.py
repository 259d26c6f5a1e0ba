"""Makes `import cyipopt` give this package, on request."""

from __future__ import annotations

import sys
from typing import Any

from rcmtr_model.adapter_api import Installation

_MODULES = "", ".exceptions", ".scipy_interface"
_replaced: dict[str, Any] = {}


def install(as_ipopt: bool | None = None) -> Installation:
    """`as_ipopt` says whether 'cyipopt' means Rcmtr. The result undoes the change, also as a context manager."""
    before = bool(_replaced)
    if as_ipopt and not before:
        for module in _MODULES:
            _replaced[f"cyipopt{module}"] = sys.modules.get(f"cyipopt{module}")
            sys.modules[f"cyipopt{module}"] = sys.modules[f"rcmtr_cyipopt{module}"]
    elif as_ipopt is not None and not as_ipopt:
        uninstall()
    return Installation(lambda: install(before))


def uninstall() -> None:
    """Give the name back. Modules that have imported it already keep Rcmtr."""
    while _replaced:
        name, module = _replaced.popitem()
        sys.modules.pop(name, None)
        if module is not None:
            sys.modules[name] = module
