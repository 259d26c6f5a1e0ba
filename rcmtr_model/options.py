"""The one table of options, and Ipopt's spellings of it."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

from .errors import OptionError, nearest_spelling
from .ipopt_options import SHORT_FORMS, is_harmless, is_tuning

NO_SIPOPT = (
    "sIpopt's options work only under Pyomo's name 'ipopt_sens', and compute_red_hessian nowhere. Use "
    "rcmtr_pyomo.sensitivities or rcmtr_pyomo.inverse_reduced_hessian, or differentiate the solver in CasADi."
)
_PRESETS = {"default": (1e-8, 3000), "paper": (1e-6, 300)}  # tol and max_iter: Ipopt's, and the paper's
_LOOSE_MATCH = 0.4  # with so few options, even a distant spelling is a useful hint
_CHOICES = {
    "preset": tuple(_PRESETS),
    "linear_algebra": ("auto", "dense", "sparse", "matrix-free"),
    "hessian_approximation": ("exact", "limited-memory"),
    "gradient_approximation": ("exact", "finite-difference-values"),
    "jacobian_approximation": ("exact", "finite-difference-values"),
    "log_layout": ("rcmtr", "ipopt"),
    "nlp_scaling_method": ("gradient-based", "equilibration-based", "user-scaling", "none"),
}
_SWITCHES = (
    "file_append",
    "suppress_all_output",
    "print_user_options",
    "honor_original_bounds",
    "expect_infeasible_problem",
)
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_WHOLE = "max_iter", "print_level", "file_print_level", "print_frequency_iter", "acceptable_iter"


@dataclass(frozen=True)
class Options:
    """Solver options; docs/options.md explains each. Numbers may be given as strings, and switches as yes or no."""

    tol: float | None = None
    max_iter: int | None = None
    max_wall_time: float = math.inf
    max_cpu_time: float = math.inf
    print_level: int = 0
    preset: str = "default"
    linear_algebra: str = "auto"
    hessian_approximation: str = "exact"
    obj_scaling_factor: float = 1.0
    nlp_lower_bound_inf: float = -1e19
    nlp_upper_bound_inf: float = 1e19
    output_file: str | None = None
    file_print_level: int = 5
    file_append: bool = False
    suppress_all_output: bool = False
    print_frequency_iter: int = 1
    print_frequency_time: float = 0.0
    print_user_options: bool = False
    log_layout: str = "rcmtr"
    constr_viol_tol: float = 1e-4
    dual_inf_tol: float = 1.0
    compl_inf_tol: float = 1e-4
    acceptable_tol: float = 1e-6
    acceptable_iter: int = 15
    acceptable_constr_viol_tol: float = 1e-2
    acceptable_dual_inf_tol: float = 1e10
    acceptable_compl_inf_tol: float = 1e-2
    acceptable_obj_change_tol: float = 1e20
    nlp_scaling_method: str = "gradient-based"
    gradient_approximation: str = "exact"
    jacobian_approximation: str = "exact"
    bound_relax_factor: float = 0.0
    honor_original_bounds: bool = False
    expect_infeasible_problem: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not field.default:
                object.__setattr__(self, field.name, field.default if value is None else _checked(field.name, value))
        if self.preset == "paper" and self.linear_algebra not in ("auto", "dense"):
            raise OptionError("preset='paper' uses the paper's dense QR: leave linear_algebra at 'auto'.")

    @property
    def tolerance(self) -> float:
        """`tol`, or its default under the preset."""
        return self.tol or _PRESETS[self.preset][0]

    @property
    def sense(self) -> int:
        """-1 to maximise. The solver scales f for itself, so only the sign of `obj_scaling_factor` counts."""
        return -1 if self.obj_scaling_factor < 0 else 1

    @property
    def iteration_limit(self) -> int:
        """`max_iter`, or its default under the preset."""
        if self.max_iter is not None:
            return self.max_iter
        return _PRESETS[self.preset][1]

    @classmethod
    def parse(cls, given: Options | Mapping[str, Any] | None) -> Options:
        """Read bare names, `{"rcmtr": {...}}`, `{"ipopt": {...}}` and their dotted forms.

        Ipopt options that are neither honoured nor harmless give one warning. Rcmtr's spelling wins over Ipopt's.
        """
        if isinstance(given, Options):
            return given
        known = list(cls.__dataclass_fields__)
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        ignored = []
        for key, value in flattened(given or {}):
            for_ipopt = key.startswith("ipopt.")
            name = plain_name(key)
            if name in known:
                (inherited if for_ipopt else own)[name] = value
            elif name in ("run_sens", "compute_red_hessian"):
                if str(value).strip().lower() != "no":
                    raise OptionError(NO_SIPOPT)
            elif is_harmless(name, value):
                continue
            elif for_ipopt or is_tuning(name):
                ignored.append(name)
            else:
                nearest = nearest_spelling(name, known, _LOOSE_MATCH)
                hint = f"Did you mean '{nearest}'? " if nearest else ""
                raise OptionError(f"Unknown option '{name}'. {hint}The options are {', '.join(known)}.")
        options = cls(**{**inherited, **own})
        if ignored:
            changed = " It solves the problem as written, not the barrier problem at mu_target." * (
                "mu_target" in ignored
            )
            warnings.warn(f"Rcmtr ignores these Ipopt options: {', '.join(ignored)}.{changed}", stacklevel=3)
        return options


def flattened(given: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Nested options come first, since in CasADi a dotted key wins over them."""
    groups = {key: value for key, value in given.items() if key in ("rcmtr", "ipopt") and isinstance(value, Mapping)}
    for key, group in groups.items():
        yield from ((f"{key}.{name}", value) for name, value in group.items())
    yield from ((str(key), value) for key, value in given.items() if key not in groups)


def plain_name(key: str) -> str:
    """Without the solver's prefix. Ipopt takes a name in any case, with blanks around it, and AMPL's short forms."""
    name = key.removeprefix("ipopt.").removeprefix("rcmtr.").strip().lower()
    return SHORT_FORMS.get(name, name)


def _checked(name: str, value: Any) -> Any:
    if name == "output_file":
        if not isinstance(value, str | os.PathLike):
            raise OptionError(f"Option 'output_file' must be a path, not {value!r}.")
        return os.fspath(value) or None
    if name in _SWITCHES:
        if str(value).strip().lower() not in _ANSWERS:
            raise OptionError(f"Option '{name}' must be yes or no, not {value!r}.")
        return _ANSWERS[str(value).strip().lower()]
    if name in _CHOICES:
        value = value.strip().lower() if isinstance(value, str) else value
        if value not in _CHOICES[name]:
            raise OptionError(f"Option '{name}' must be one of {', '.join(_CHOICES[name])}, not {value!r}.")
        return value
    try:
        # Ipopt's option files write exponents the Fortran way too: 1d-8.
        number = float(value.lower().replace("d", "e") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise OptionError(f"Option '{name}' must be a number, not {value!r}.") from None
    if name == "tol" and not 0 < number < math.inf:
        raise OptionError(f"Option 'tol' must be positive and finite, not {value!r}.")
    if name.endswith("_tol") and name != "acceptable_obj_change_tol" and not number > 0:
        raise OptionError(f"Option '{name}' must be positive, not {value!r}.")
    if name in ("obj_scaling_factor", "nlp_lower_bound_inf", "nlp_upper_bound_inf"):
        if math.isnan(number) or (number == 0 and name == "obj_scaling_factor"):
            raise OptionError(f"Option '{name}' cannot be {value!r}.")
        return number
    if not number >= 0:
        raise OptionError(f"Option '{name}' must be zero or more, not {value!r}.")
    if name == "print_frequency_iter" and number < 1:
        raise OptionError(f"Option '{name}' must be 1 or more, not {value!r}.")
    if name in _WHOLE:
        if not number.is_integer():
            raise OptionError(f"Option '{name}' must be a whole number, not {value!r}.")
        return int(number)
    return number
