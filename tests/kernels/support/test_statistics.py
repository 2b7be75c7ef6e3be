import functools
import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from kernels.support.statistics import Moments, root_mean_square


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(st.sets(st.integers(1, 99), max_size=8))
def test_merged_batches_give_the_mean_and_error_of_all_samples(cuts):
    values = 1e6 + np.random.default_rng(0).standard_normal((100, 3))
    batches = [Moments.of_samples(range(a, b), values[a:b]) for a, b in itertools.pairwise([0, *sorted(cuts), 100])]
    total = functools.reduce(Moments.merge, batches)
    np.testing.assert_allclose(total.mean, values.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(total.error, values.std(axis=0, ddof=1) / 10, rtol=1e-8)
    np.testing.assert_allclose(total.sums, Moments.of_samples(range(100), values).sums, rtol=1e-14)


def test_fluctuations_have_the_size_of_the_standard_error_for_any_count():
    for count in (2, 5, 16, 37):
        values = np.random.default_rng(count).standard_normal((count, 20_000))
        variance = root_mean_square(Moments.of_samples(range(count), values).fluctuations()) ** 2
        assert abs(variance.mean() - 1 / count) < 4 * variance.std() / np.sqrt(variance.size)
