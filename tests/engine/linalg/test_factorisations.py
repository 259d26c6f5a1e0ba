"""What the libraries do not report, and the rank of a PDE's rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info

from rcmtr_model.linalg.ldl import FrontalLdl, dense_ldl, simplicial_ldl
from rcmtr_model.linalg.threads import single_threaded_blas

UPPER = sp.csc_matrix([[2.0, 1], [0, 2]])


@pytest.mark.parametrize("make", [simplicial_ldl, dense_ldl, lambda pattern: FrontalLdl(pattern, pivoting=True)])
def test_a_refactorisation_that_fails_says_so(make):
    ldl = make(UPPER)
    assert ldl.factor(UPPER.data.copy())
    assert not ldl.factor(np.array([2, np.nan, 2]))
    assert ldl.factor(UPPER.data.copy())
    np.testing.assert_allclose(ldl.solve(np.array([3.0, 3])), 1)


@pytest.mark.parametrize("singular", [[1.0, 1, 1], [0.0, 1, 0]])
def test_a_zero_pivot_on_update(singular):
    ldl = simplicial_ldl(UPPER)
    assert ldl.factor(UPPER.data.copy()) and not ldl.factor(np.array(singular))


def test_blas_is_seen_and_held_to_one_thread():
    with single_threaded_blas():
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
