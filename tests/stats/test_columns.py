import numpy as np
import pytest

from homog.stats.columns import median_of, sorted_columns


@pytest.mark.parametrize("shape", [(1, 5000), (2, 4001), (13, 4700), (13, 20)])
def test_columns_are_sorted_and_their_medians_skip_what_is_missing(shape):
    random = np.random.default_rng(0)
    rows = np.where(random.random(shape) < 0.3, np.nan, random.normal(size=shape).round(1)).astype(np.float32)
    np.testing.assert_array_equal(sorted_columns(rows), np.sort(rows, axis=0))
    np.testing.assert_allclose(median_of(rows), np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(np.nan))
