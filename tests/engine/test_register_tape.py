"""The released form of a tape."""

import numpy as np
import pytest

from rcmtr_model.adapter_api import OPERATIONS, Tape


def test_a_program_with_registers():
    """The outputs are sin(x0) / 3 and x1. The first register of a sine is never set."""
    program = [("load", 0, 0, 0), ("sin", 0, 7, 0), ("load", 1, 0, 2), ("/", 0, 0, 1), ("store", 0, 0, 0)]
    program += [("load", 0, 0, 1), ("store", 0, 1, 0)]
    lines = np.array([(OPERATIONS.index(kind), *rest) for kind, *rest in program]).T
    inputs, output = np.zeros(2), np.zeros(2)
    tape = Tape(lines, np.array([3.0]), inputs, output)
    for x in ([1, 2], [-4, 5]):
        inputs[:] = x
        tape()
        assert output == pytest.approx([np.sin(x[0]) / 3, x[1]])
