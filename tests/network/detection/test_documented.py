"""A new sensor at most stations, with its dates in a history."""

import numpy as np
import pytest

from homog import homogenize
from homog.pipeline import reprocess

CHANGED = 14  # of 20 stations
STEP = -0.4


def with_history(records, months):
    ids = records["station_id"].values[: len(months)]
    return records.assign(
        change_station_id=("change", ids),
        change_time=("change", records["time"].values[months]),
        change_note=("change", np.full(len(ids), "new sensor", object)),
    )


@pytest.fixture(scope="module")
def campaign(network):
    """The records before the change, after it, and its months."""
    sound = network(stations=20, years=60, noise=0.45, slow_noise=0.3, breaks_per_century=8)
    months = np.random.default_rng(0).integers(330, 390, CHANGED)
    changed = sound.copy(deep=True)
    changed["tavg"].values[:CHANGED] += STEP * (np.arange(720) >= months[:, None])
    return sound, changed, months


def change_of(values):
    """From the decade before the campaign to that after it, for each station."""
    return values[..., 390:510].mean(-1) - values[..., 210:330].mean(-1)


def test_the_majority_is_adjusted_and_not_the_minority(campaign):
    sound, changed, months = campaign
    left = change_of(homogenize(with_history(changed, months))["tavg"].values - homogenize(sound)["tavg"].values)
    assert abs(left[:CHANGED].mean()) < 0.3 * abs(STEP)
    assert abs(left[CHANGED:].mean()) < 0.3 * abs(STEP)


def test_changes_that_made_no_step_make_no_campaign(campaign):
    sound, _, months = campaign
    result = homogenize(with_history(sound, months))
    assert result["break_documented"].sum() <= 2
    assert abs(change_of(result["tavg"].values - homogenize(sound)["tavg"].values).mean()) < 0.05


def test_a_reprocessed_station_keeps_the_campaigns_step(campaign):
    _, changed, months = campaign
    records = with_history(changed, months)
    result = homogenize(records)
    redone = reprocess(records, result, list("ABCD"))
    assert np.abs(change_of(redone["tavg"].values - result["tavg"].values)[:4]).mean() < 0.08
