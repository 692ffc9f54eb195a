import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from homog import HomogError
from homog.stats import prewhiten, simulate_ar


def covariance(phi, n):
    response = lfilter([1], [1, *-np.array(phi)], np.arange(2000) == 0)
    return toeplitz([response[lag:] @ response[: 2000 - lag] for lag in range(n)])


@pytest.mark.parametrize(("phi", "gaps"), [([0.7], [0, 5, 9, 10, 11]), ([-0.5], [3]), ([0.5, -0.3, 0.2], [])])
def test_it_whitens_exactly_for_ar1_and_without_gaps(phi, gaps):
    observed = np.delete(np.arange(20), gaps)
    basis = np.eye(20)[observed]
    basis[:, gaps] = np.nan
    white = prewhiten(basis, phi)
    assert (np.isnan(white) == np.isnan(basis)).all()
    operator = white[:, observed].T
    result = operator @ covariance(phi, 20)[np.ix_(observed, observed)] @ operator.T
    np.testing.assert_allclose(result, np.eye(len(observed)), atol=1e-10)


def test_values_after_a_gap_keep_their_variance_at_any_order():
    phi = [0.9, -0.4, 0.3]
    x = simulate_ar(np.tile(phi, (20_000, 1)), 20)
    x[:, [1, 6, 8, 12, 13, 14]] = np.nan
    variances = prewhiten(x, phi).var(axis=0)
    np.testing.assert_allclose(variances[~np.isnan(x[0])], 1, atol=0.04)


def test_it_is_linear():
    a, b = simulate_ar(np.zeros((2, 1)), 50)
    a[20] = b[20] = np.nan
    phi = [0.5, 0.2]
    np.testing.assert_allclose(prewhiten(2 * a + b + 7, phi), 2 * prewhiten(a, phi) + prewhiten(b + 7, phi))


def test_a_row_without_a_model_or_with_an_infinity_is_all_missing():
    x = np.ones((3, 10))
    x[2, 4] = np.inf
    white = prewhiten(x, [[0.5], [np.nan], [0.5]])
    assert (white[0, 1:] == 0.5).all()
    assert np.isnan(white[1:]).all()


@pytest.mark.parametrize(
    ("phi", "message"), [(1.0, "causal"), ([0.1, 0.2], "could be one AR"), (np.zeros((3, 1)), "shape")]
)
def test_a_wrong_or_ambiguous_model_is_refused(phi, message):
    with pytest.raises(HomogError, match=message):
        prewhiten(np.ones((2, 10)), phi)
