from itertools import combinations, pairwise

import numpy as np
import pytest
import ruptures
from hypothesis import given, settings
from hypothesis import strategies as st

from homog.stats import detect

seeds, penalties = st.integers(0, 2**32), st.floats(0, 12)


def segment_cost(x, w, begin, end, mbic):
    y, v = x[begin:end], w[begin:end]
    return v @ (y - v @ y / v.sum()) ** 2 + mbic * np.log(v.sum() / w.mean())


def cost(x, w, breaks, penalty, mbic=False):
    return sum(segment_cost(x, w, a, b, mbic) for a, b in pairwise([0, *breaks, len(x)])) + penalty * len(breaks)


def least_cost_without_pruning(x, w, penalty, min_size, mbic):
    mass, total, squares = (np.concatenate([[0], np.cumsum(w * x**power)]) for power in range(3))
    best = np.full(len(x) + 1, np.inf)
    best[0] = -penalty
    for t in range(min_size, len(x) + 1):
        s = np.arange(t - min_size + 1)
        costs = squares[t] - squares[s] - (total[t] - total[s]) ** 2 / (mass[t] - mass[s])
        best[t] = (best[s] + costs + mbic * np.log((mass[t] - mass[s]) / w.mean())).min() + penalty
    return best[-1]


@given(st.lists(st.integers(-3, 3) | st.floats(-5, 5), min_size=2, max_size=9), penalties, st.integers(1, 4))
def test_it_equals_exhaustive_search(values, penalty, min_size):
    x, w, n = np.array(values, float), np.ones(len(values)), len(values)
    splits = (breaks for count in range(1, n) for breaks in combinations(range(1, n), count))
    allowed = [(), *(breaks for breaks in splits if min(np.diff([0, *breaks, n])) >= min_size)]
    found = tuple(detect(x, penalty=penalty, sigma=1, min_size=min_size).positions)
    assert found in allowed
    assert cost(x, w, found, penalty) == pytest.approx(min(cost(x, w, b, penalty) for b in allowed), abs=1e-9)


@settings(max_examples=400)
@given(seeds, penalties, st.integers(1, 40), st.booleans(), st.booleans(), st.sampled_from(["steps", "ties", "walk"]))
def test_pruning_loses_nothing(seed, penalty, min_size, mbic, weighted, kind):
    random = np.random.default_rng(seed)
    n = random.integers(2 * min_size, 400)
    x = random.normal(size=n) + random.normal(size=n)[np.cumsum(random.random(n) < 0.1 * random.random())]
    x = {"steps": x, "ties": x.round(), "walk": 0.3 * random.normal(size=n).cumsum()}[kind]
    w = random.lognormal(size=n) if weighted else np.ones(n)
    found = detect(x, penalty="mbic" if mbic else penalty, sigma=1, min_size=min_size, weights=w if weighted else None)
    assert min(np.diff([0, *found.positions, n])) >= min_size
    least = least_cost_without_pruning(x, w, found.penalty, min_size, mbic)
    assert cost(x, w, found.positions, found.penalty, mbic) == pytest.approx(least, abs=1e-8)


@settings(max_examples=25)
@given(seeds, st.floats(0.1, 8))
def test_it_equals_ruptures(seed, penalty):
    random = np.random.default_rng(seed)
    x, w = random.normal(size=60) + 2 * random.normal(size=6).repeat(10), np.ones(60)
    theirs = ruptures.Pelt("l2", jump=1, min_size=1).fit(x).predict(pen=penalty)[:-1]
    ours = detect(x, penalty=penalty, sigma=1, min_size=1).positions
    assert cost(x, w, ours, penalty) == pytest.approx(cost(x, w, theirs, penalty))
