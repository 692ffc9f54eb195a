import numpy as np
import pytest

from homog.network.noise.whitening import Whitening
from homog.network.state import Noise
from homog.stats import prewhiten


@pytest.mark.parametrize("phi", [[0.0], [0.98], [-0.4], [0.0, 0.7], [0.5, -0.3, 0.2]])
def test_it_is_the_papers_prewhitening_whatever_the_gaps_and_the_other_rows(phi):
    random = np.random.default_rng(0)
    precision = random.uniform(1, 4, (5, 240)).astype(np.float32)
    precision[random.random(precision.shape) < np.c_[[0, 0.1, 0.7, 1, 0]]] = precision[4, 20:220] = 0
    series, models = random.normal(size=precision.shape), np.outer([1, 1, 0.5, 1, 1], phi)

    def whitened(rows):
        known = {"precision": precision[rows], "phi": models[rows], "sigma2": np.full(5, 4.0)[rows]}
        return Whitening(Noise(**dict.fromkeys(Noise._fields) | known))(series[rows])

    expected = prewhiten(np.where(precision > 0, series * np.sqrt(precision), np.nan), models) / 2
    np.testing.assert_allclose(whitened(slice(None)), np.nan_to_num(expected), atol=1e-5)
    np.testing.assert_array_equal(np.vstack([whitened([row]) for row in range(5)]), whitened(slice(None)))
