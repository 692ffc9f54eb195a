"""The sweeps against the enumeration of every cut of a tiny series."""

from itertools import product

import numba
import numpy as np
import pytest

from homog.network.posterior import VAGUE, Cells, draw, sweep_forward, weigh

CELLS, DRAWS = 7, 4000


@numba.njit
def swept(cells):
    """These functions can be called from compiled code alone."""
    ahead = sweep_forward(cells)
    np.random.seed(0)  # noqa: NPY002
    return weigh(cells, ahead), [draw(cells, ahead) for _ in range(DRAWS)]


def enumerated(values, precision, odds, jump_mean, jump_variance):
    """The exact means and variances, chances of a break, and jumps given a break; by plain linear algebra."""
    weights, cuts, means, squares = [], [], [], []
    for inside in product([0, 1], repeat=CELLS - 1):
        cut = np.array([0, *inside])
        prior, walked = np.cumsum(cut * jump_mean), np.cumsum(cut * jump_variance)
        covariance = VAGUE + np.minimum.outer(walked, walked)
        log_weight, mean, square = np.log(odds) * cut.sum(), [], []
        for term, p in zip(values, precision, strict=True):
            whole = covariance + np.diag(1 / p)
            gain = covariance @ np.linalg.inv(whole)
            log_weight -= ((term - prior) @ np.linalg.solve(whole, term - prior) + np.linalg.slogdet(whole)[1]) / 2
            mean.append(prior + gain @ (term - prior))
            square.append(mean[-1] ** 2 + np.diag(covariance - gain @ covariance))
        for gathered, value in ((weights, log_weight), (cuts, cut), (means, mean), (squares, square)):
            gathered.append(value)
    weights = np.exp(weights - np.max(weights))
    mean, square, chance = (np.average(one, axis=0, weights=weights) for one in (means, squares, cuts))
    return mean, square - mean**2, chance[1:], np.diff(mean) / chance[1:]


@pytest.mark.parametrize("terms", [1, 2])
@pytest.mark.parametrize("step", [0, 1.5, 5])
def test_the_sweeps_and_the_draws_agree_with_enumeration(terms, step):
    random = np.random.default_rng(terms)
    precision = random.uniform(2, 8, (terms, CELLS))
    values = random.normal(size=precision.shape) / np.sqrt(precision) + step * (np.arange(CELLS) >= 4)
    odds, jump_mean, jump_variance = 0.15, 0.3, 4.0
    mean, variance, chance, size = enumerated(values, precision, odds, jump_mean, jump_variance)

    def running(by_cell):
        return np.cumsum(np.pad(by_cell, ((0, 0), (1, 0))), axis=1)

    inside = np.tile(np.pad(np.ones(CELLS - 1), 1), (terms, 1))
    jumps = jump_mean * inside, np.where(inside, jump_variance, 1)
    posterior, draws = swept(Cells(running(precision), running(precision * values), np.log(odds) * inside[0], *jumps))
    draws = np.array(draws)[..., :-1]
    assert posterior.probability[1:-1] == pytest.approx(chance, abs=0.01)
    assert posterior.mean[:, :-1] == pytest.approx(mean, abs=0.02)
    assert posterior.variance[:, :-1] == pytest.approx(variance, rel=0.05)
    assert posterior.size[:, 1:-1] == pytest.approx(size, abs=0.1)
    assert np.mean(draws, axis=0) == pytest.approx(mean, abs=0.04)
    assert np.var(draws, axis=0) == pytest.approx(variance, rel=0.12)
    assert (np.diff(draws)[:, 0] != 0).mean(0) == pytest.approx(chance, abs=0.03)
