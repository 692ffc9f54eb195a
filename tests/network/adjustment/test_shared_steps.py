"""Escaping the optimum in which sound stations are bent to a broken one."""

from dataclasses import replace

import numpy as np
import pytest

from homog import homogenize
from homog.network import solve
from homog.network.model import MODEL


@pytest.fixture
def bent_start(monkeypatch):
    """The first pass ends with the broken station's errors given to all the others."""
    next_pass, done = solve.Descent.next_pass, []

    def bending(self, state, prior):
        outcome = next_pass(self, state, prior)
        if done:
            return outcome
        done.append(state := outcome.state)
        common = state.level[np.ptp(state.level, axis=1).argmax()]
        return outcome._replace(state=replace(state, level=state.level - common, adjusted=state.adjusted + common))

    monkeypatch.setattr(solve.Descent, "next_pass", bending)
    return done


def test_four_sound_stations_are_not_left_bent_to_a_broken_fifth(network, listed, bent_start, monkeypatch):
    records = network(("E", "2003-04", 3), ("E", "2015-09", -3), stations=5, noise=0.2)
    assert listed(homogenize(records)) == [("E", "2003-04"), ("E", "2015-09")]
    bent_start.clear()
    monkeypatch.setattr(
        "homog.sequence.fit.MODEL", replace(MODEL, few_stations=0, most_passes=3, converged=9, settled=9)
    )
    assert {station for station, _ in listed(homogenize(records))} >= set("ABCD")
