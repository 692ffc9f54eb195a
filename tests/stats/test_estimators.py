import numpy as np
import pytest
from scipy.linalg import toeplitz

from homog import HomogError
from homog.stats import Status, diff_yule_walker, fit_ar, simulate_ar

MODELS = [[0.6], [-0.7], [0.5, -0.3], [0.4, -0.2, 0.15, 0.2]]
ESTIMATORS = ["robust", "difference", "yule_walker", "ar1seg", "rolling"]


def steps(length, every, size):
    return size * (np.arange(length) // every % 2)


def largest_inverse_root(phi):
    return abs(np.roots([1, *-phi])).max()


@pytest.mark.parametrize("phi", MODELS)
def test_sample_moments_give_the_papers_formula(phi):
    x, p = simulate_ar(phi, 300), len(phi)
    d = np.diff(x) - np.diff(x).mean()
    gamma = np.array([d[h:] @ d[: len(d) - h] for h in range(p + 1)]) / len(d)
    rho = gamma / gamma[0]
    matrix = toeplitz(rho[:p])
    matrix[0] = [0.5, *(-0.5 - rho[1:j].sum() for j in range(1, p))]
    expected = np.linalg.solve(matrix, rho[1:] + 0.5 * (np.arange(p) == 0))

    fit = diff_yule_walker(x, p, moments="sample")
    np.testing.assert_allclose(fit.phi, expected)
    assert fit.sigma2 == pytest.approx(expected @ gamma[:p] - gamma[1])
    np.testing.assert_allclose(diff_yule_walker(x, p).phi, expected, atol=0.03)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("phi", MODELS)
def test_shifts_a_trend_and_gaps_do_not_bias_the_estimate(phi, robust):
    n = 200_000
    x = 2 * simulate_ar(phi, n) + steps(n, 5000, 4) + 0.5 * np.arange(n)
    x[np.random.default_rng(1).random(n) < 0.1] = np.nan
    fit = diff_yule_walker(x, len(phi), robust=robust)
    np.testing.assert_allclose(fit.phi, phi, atol=0.02)
    assert fit.sigma2 == pytest.approx(4, rel=0.03)
    assert fit.status == Status.OK


@pytest.mark.parametrize("phi", [-0.8, 0.0, 0.7])
def test_the_robust_form_ignores_large_shifts_and_outliers(phi):
    x = simulate_ar(np.full((200, 1), phi), 1000) + steps(1000, 100, 5)
    assert diff_yule_walker(x).phi.mean() - phi > 0.025
    x[:, [0, 333, 640, 641]] = [-9999, 40, 1e20, 999]
    assert abs(diff_yule_walker(x, robust=True).phi.mean() - phi) < 0.015


@pytest.mark.parametrize("phi", [*MODELS, -np.poly([-0.85, -0.7, -0.6 + 0.5j, -0.6 - 0.5j])[1:].real])
def test_intervals_cover_the_truth(phi):
    fit = diff_yule_walker(simulate_ar(np.tile(phi, (1500, 1)), 1000), len(phi))
    covered = (abs(fit.phi - phi) < 1.96 * fit.standard_error).mean(axis=0)
    assert covered == pytest.approx(0.95, abs=0.02)


def test_the_variances_of_ar1_estimates_have_their_closed_forms():
    x = simulate_ar(0.5, 1000)
    for estimator, formula in (("difference", lambda phi: 2 * (1 + phi)), ("yule_walker", lambda phi: 1 - phi**2)):
        fit = fit_ar(x, 1, estimator)
        assert fit.length * fit.standard_error[0] ** 2 == pytest.approx(formula(fit.phi[0]))


@pytest.mark.parametrize("phi", MODELS)
def test_the_order_is_chosen_from_the_data(phi):
    fit = diff_yule_walker(simulate_ar(np.tile(phi, (50, 1)), 4000) + steps(4000, 1000, 2), "auto", max_order=6)
    assert (fit.order == len(phi)).mean() >= 0.9
    assert not fit.phi[np.arange(6) >= fit.order[:, None]].any()


@pytest.mark.parametrize("order", [1, 2, 4])
def test_an_estimate_that_is_not_causal_is_replaced_and_marked(order):
    fit = diff_yule_walker(np.random.default_rng(0).normal(size=(200, 40)).cumsum(axis=1), order)
    radii = np.array([largest_inverse_root(phi) for phi in fit.phi])
    assert (fit.status == Status.FALLBACK).sum() > 30
    np.testing.assert_allclose(radii[fit.status == Status.FALLBACK], 0.99)
    assert (radii < 1).all()
    assert (fit.sigma2 > 0).all()


def test_the_rivals_follow_their_definitions():
    x = simulate_ar(0.5, 200) + steps(200, 100, 3)

    def lag_one(y):
        return (y - y.mean())[1:] @ (y - y.mean())[:-1] / (len(y) * y.var())

    assert fit_ar(x, 1, "yule_walker").phi[0] == pytest.approx(lag_one(x))
    given = fit_ar(x, 1, "yule_walker", starts=np.arange(200) == 100)
    assert given.phi[0] == pytest.approx(lag_one(x - x.reshape(2, 100).mean(axis=1).repeat(100)))
    windows = [lag_one(x[start : start + 30]) for start in range(171)]
    assert fit_ar(x, 1, "rolling", window=30).phi[0] == pytest.approx(np.median(windows))
    ratio = np.median(abs(x[2:] - x[:-2])) / np.median(abs(np.diff(x)))
    assert fit_ar(x, 1, "ar1seg").phi[0] == pytest.approx(ratio**2 - 1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_finds_the_variance_and_ignores_padding(estimator):
    x = 3 * simulate_ar(0.4, 5000)
    fit = fit_ar(x, 1, estimator)
    assert fit.sigma2 == pytest.approx(9, rel=0.1)
    np.testing.assert_allclose(fit_ar(np.pad(x, 50, constant_values=np.nan), 1, estimator).phi, fit.phi)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_bad_rows_are_marked_and_spoil_no_other(estimator, awkward_rows):
    rows, statuses = awkward_rows
    fit = fit_ar(rows, 1, estimator)
    assert fit.status.tolist() == statuses
    assert np.isnan(fit.phi[1:]).all()
    assert np.isnan(fit.sigma2[1:]).all()
    assert np.isnan(fit.standard_error[1:]).all()
    assert fit.phi[0] == fit_ar(rows[0], 1, estimator).phi


@pytest.mark.parametrize("robust", [False, True])
def test_a_straight_line_and_a_series_with_no_consecutive_values_are_marked(robust):
    line, alternate = 7 + 0.1 * np.arange(100), np.where(np.arange(100) % 2, simulate_ar(0.5, 100), np.nan)
    assert diff_yule_walker([line, alternate], robust=robust).status.tolist() == [Status.CONSTANT, Status.TOO_SHORT]


def test_any_leading_shape_and_any_real_type_will_do():
    x = np.round(100 * simulate_ar(np.full((2, 3, 1), 0.5), 100))
    fit = diff_yule_walker(x.astype(np.int16), 2)
    assert (fit.phi.shape, fit.sigma2.shape, fit.covariance.shape) == ((2, 3, 2), (2, 3), (2, 3, 2, 2))
    np.testing.assert_array_equal(fit.phi[1, 2], diff_yule_walker(x[1, 2].tolist(), 2).phi)
    masked = diff_yule_walker(np.ma.masked_greater(x, 200))
    np.testing.assert_array_equal(masked.phi, diff_yule_walker(np.where(x > 200, np.nan, x)).phi)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": -1}, "order"),
        ({"order": 1.5}, "whole number"),
        ({"estimator": "robus"}, "Did you mean 'robust'"),
        ({"estimator": "ar1seg", "order": 2}, "order 1 only"),
        ({"estimator": "rolling", "order": "auto"}, "cannot choose"),
        ({"window": 20}, "is for the estimator 'rolling'"),
        ({"estimator": "yule_walker", "starts": [10, 20]}, "booleans"),
        ({"x": 3.0}, "single number"),
        ({"x": ["a", "b"]}, "real numbers"),
    ],
)
def test_wrong_arguments_get_a_clear_error(options, message):
    with pytest.raises(HomogError, match=message):
        fit_ar(**{"x": simulate_ar(0.5, 50), **options})
