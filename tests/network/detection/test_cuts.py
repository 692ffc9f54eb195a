"""The sweeps against the enumeration of every cut of a tiny series."""

from itertools import product

import numpy as np
import pytest

from homog.network.detection.cuts import VAGUE, Dynamics, Evidence, weigh_cuts

MONTHS, ODDS, MEAN, STEP, CYCLE_STEP = 9, 0.1, 0.3, 9.0, 0.5
DYNAMICS = Dynamics(psi=0.9, slow=0.3)


def enumerated(value, regressors):
    """The exact mean level, chance of a break and mean step under normal noise; by plain linear algebra."""
    axis, (level, cosine, sine) = np.arange(MONTHS), regressors
    slow = DYNAMICS.slow * DYNAMICS.psi ** np.abs(axis[:, None] - axis)
    weights, cuts, levels = [], [], []
    for inside in product([0, 1], repeat=MONTHS - 1):
        cut = np.array([0, *inside])
        shared, prior = np.minimum.outer(*[np.cumsum(cut)] * 2), MEAN * np.cumsum(cut)
        of_level, of_cycle = VAGUE[0] + STEP * shared, VAGUE[1] + CYCLE_STEP * shared
        whole = np.outer(level, level) * (of_level + slow) + np.eye(MONTHS)
        whole += (np.outer(cosine, cosine) + np.outer(sine, sine)) * of_cycle
        error = value - level * prior
        pull = np.linalg.solve(whole, error)
        weights.append(np.log(ODDS) * cut.sum() - (error @ pull + np.linalg.slogdet(whole)[1]) / 2)
        cuts.append(cut)
        levels.append(prior + of_level @ (level * pull))
    weights = np.exp(weights - np.max(weights))
    mean, chance = (np.average(one, axis=0, weights=weights) for one in (levels, cuts))
    return mean, chance, np.diff(mean, prepend=mean[0])


@pytest.mark.parametrize("seasonal", [0, 1])
@pytest.mark.parametrize("step", [0, 2, 6])
def test_the_sweeps_agree_with_enumeration(seasonal, step):
    """Not exactly: the sweeps merge hypotheses, and take the noise as Student's t."""
    random, angle = np.random.default_rng(seasonal), np.arange(MONTHS) * np.pi / 2
    regressors = random.uniform(0.8, 1.2, MONTHS) * np.array([angle * 0 + 1, np.cos(angle), np.sin(angle)])
    regressors[1:] *= seasonal
    regressors[:, 2] = 0  # a gap
    value = (0.7 * random.normal(size=MONTHS) + step * (np.arange(MONTHS) >= 5)) * regressors[0]
    rows = (
        value,
        *regressors,
        *regressors,
        ODDS * (np.arange(MONTHS) > 0),
        *np.outer([MEAN, STEP, CYCLE_STEP], np.ones(MONTHS)),
    )
    found = weigh_cuts(Evidence(*np.array(rows)[:, None]), Dynamics(*np.array(DYNAMICS)[:, None, None]), 8, 120)
    level, chance, steps = enumerated(value, regressors)
    assert found.probability[0] == pytest.approx(chance, abs=0.04)
    assert found.level[0] == pytest.approx(level, abs=0.15)
    assert (found.step + MEAN * found.probability)[0] == pytest.approx(steps, abs=0.2)


def test_a_stations_result_does_not_depend_on_those_that_share_its_vector():
    """The records start and end apart, and one is empty."""
    random, axis = np.random.default_rng(0), np.arange(60)
    one = (random.integers(0, 20, (11, 1)) <= axis) & (axis < random.integers(40, 61, (11, 1)))
    one[3] = False
    value, none = (random.normal(size=one.shape) + 3 * (axis > 25)) * one, np.zeros(one.shape)
    evidence = np.array([value, one, none, none, one, none, none, 0.01 * one, none, none + STEP, none + CYCLE_STEP])
    dynamics = np.array(DYNAMICS)[:, None, None] * np.ones((11, 1))
    together = np.array(weigh_cuts(Evidence(*evidence), Dynamics(*dynamics), 8, 120))
    for row in range(11):
        alone = weigh_cuts(Evidence(*evidence[:, [row]]), Dynamics(*dynamics[:, [row]]), 8, 120)
        np.testing.assert_array_equal(together[:, row], np.array(alone)[:, 0])
    assert not together[:, 3].any()
    assert np.delete(together[0, :, -1] - together[0, :, 0], 3) == pytest.approx(3, abs=1.5)
