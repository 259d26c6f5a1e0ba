"""IDAES's own tests across kinds of unit model, and its HDA flowsheet."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.idaes_tests import failures

pytestmark = pytest.mark.libraries

TESTS = [
    "test_cstr.py::TestSaponification::test_initialize",
    "test_equilibrium_reactor.py::TestSaponification::test_initialize",
    "test_feed_flash.py::TestBTXIdeal::test_initialize",
    "test_flash.py::TestBTXIdeal::test_initialize",
    "test_heat_exchanger_lc.py::TestHXRegression::test_sapon_solution",
    "test_heater.py::TestBTX::test_initialize",
    "test_hx_ntu.py::TestHXNTU::test_initialize",
    "test_mixer.py::TestBTX::test_initialize",
    "test_mscontactor.py::TestToyProblem::test_toy_problem",
    "test_pfr.py::TestSaponification::test_initialize",
    "test_pressure_changer.py::TestBTX_isothermal::test_initialize",
    "test_rstoic.py::TestSaponification::test_initialize",
]


def test_a_dozen_of_its_tests():
    assert failures("rcmtr", [f"models/unit_models/tests/{test}" for test in TESTS]) == {}


def test_the_hda_flowsheet(tmp_path):
    """The costs are Ipopt's with bound_relax_factor=0. The script itself asserts one that lies outside its bounds."""
    if (examples := importlib.util.find_spec("idaes_examples")) is None:
        pytest.skip("needs `pip install --no-deps idaes-examples`")
    script = Path(examples.origin).parent / "notebooks/docs/tut/core/hda_flowsheet.py"
    done = subprocess.run([sys.executable, "-m", "rcmtr_run", script], cwd=tmp_path, capture_output=True, text=True)
    costs = [float(each) for each in re.findall(r"operating cost = \$ (\S+)", done.stdout)]
    assert costs == pytest.approx([419008.2821, 312674.2456], abs=1e-3)
