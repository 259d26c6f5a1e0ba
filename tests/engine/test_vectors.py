"""The small kernels against NumPy, and the pool that their results come from."""

import numpy as np
import pytest

from rcmtr_model.kernels.arrays import masks, vectors
from support import seeded


@seeded(40)
def test_kernels_agree_with_numpy(seed):
    random = np.random.default_rng(seed)
    size = int(random.choice([0, 1, 7, 1500]))
    a, b = random.normal(size=(2, size))
    a[random.random(size) < 0.2] = random.choice([np.nan, np.inf, -np.inf])
    mask, other = random.random((2, size)) < 0.5
    chosen = np.flatnonzero(mask)
    pairs = [
        (vectors.axpy(a, 0.5, b), a + 0.5 * b),
        (vectors.scaled(3.0, a), 3 * a),
        (vectors.shifted(a, 3.0), a + 3),
        (vectors.product(a, b), a * b),
        (vectors.quotient(a, b), a / b),
        (vectors.over(2.0, b), 2 / b),
        (vectors.least_of(a, b), np.minimum(a, b)),
        (vectors.most_of(b, a), np.maximum(b, a)),
        (vectors.clipped(a, -0.5, 1.0), np.clip(a, -0.5, 1)),
        (vectors.magnitude_at_least(a, 0.5), np.maximum(np.abs(a), 0.5)),
        (vectors.part(a, size // 2, size), a[size // 2 :]),
        (vectors.joined(a, b), np.r_[a, b]),
        (vectors.taken(a, chosen), a[mask]),
        (vectors.gathered(a, chosen, b[mask], size), np.r_[(a * b)[mask], np.zeros(size - chosen.size)]),
        (vectors.scattered(a, chosen, None, b[mask]), np.where(mask, b, a)),
        (masks.below(a, b), a < b),
        (masks.both(mask, other, False), mask & ~other),
        (masks.places_of(mask), chosen),
        (masks.where(mask, a, b), np.where(mask, a, b)),
        (masks.chained(chosen, masks.span(2, size)), np.r_[chosen, np.arange(2, size)]),
    ]
    for found, expected in pairs:
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("index", [-1, 3])
def test_an_index_out_of_range_is_refused(index):
    ones, chosen = np.ones(3), np.array([index])
    for kernel, arguments in [
        (vectors.taken, (ones, chosen)),
        (vectors.gathered, (ones, chosen, np.ones(1), 1)),
        (vectors.scattered, (ones, chosen, None, ones)),
        (vectors.part, (ones, index, 4)),
    ]:
        with pytest.raises(IndexError, match="out of range"):
            kernel(*arguments)


def test_a_vector_is_not_reused_while_it_or_a_view_of_it_is_held():
    held = [vectors.full(5, k + 1.0)[:: k % 2 + 1] if k % 3 else vectors.full(5, k + 1.0) for k in range(50)]
    assert [set(each) for each in held] == [{k + 1} for k in range(50)]


@pytest.mark.parametrize(
    "spoil", [lambda a: a.setflags(write=False), lambda a: a.__setstate__(np.eye(2).__reduce__()[2])]
)
def test_a_vector_that_its_last_owner_changed_is_not_reused(spoil):
    for _ in range(20):
        vector = vectors.full(2, 1.0)
        assert vector.flags.writeable and vector.tolist() == [1, 1]
        spoil(vector)
        del vector
