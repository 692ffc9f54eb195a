import numpy as np
import pytest

from homog import Decision, HomogError, homogenize
from homog.pipeline import reprocess, update


def adjust_to(records, start, end):
    return [
        Decision(station=records.station_id.values[0], action="adjust_to", start=start, end=end, reason="Best site")
    ]


@pytest.mark.parametrize(("variable", "undo", "step"), [("tavg", np.subtract, 1.5), ("prcp", np.divide, 1.6)])
def test_a_station_takes_the_level_of_the_chosen_period_and_updates_keep_it(frozen, variable, undo, step):
    records, usual, method = frozen(variable)
    decisions, neutral = adjust_to(records, "1991-01", "1993-12"), undo(1, 1)
    result = homogenize(records.sel(time=slice("2019")), method=method, decisions=decisions)
    adjustment, uncertainty = (result[f"{variable}_adjustment{end}"].values[0] for end in ("", "_uncertainty"))
    np.testing.assert_allclose(adjustment[12:48], neutral, atol=0.03)
    assert adjustment[-12:].mean() == pytest.approx(step, rel=0.25)
    assert uncertainty[12:48].mean() < 0.5 * uncertainty[-12:].mean()
    assert uncertainty[-12:].mean() >= 0.99 * usual[f"{variable}_adjustment_uncertainty"].values[0, 12:48].mean()
    members = undo(result[f"{variable}_ensemble"].values[:, 0, 12:40], records[variable].values[0, 12:40])
    np.testing.assert_allclose(np.nanmean(members, axis=1), neutral, atol=0.1)
    np.testing.assert_array_equal(result[variable][1:], usual[variable][1:])

    later = update(records, result, method=method, decisions=decisions)
    np.testing.assert_array_equal(later[f"{variable}_adjustment"].values[0, -12:], adjustment[-12:])
    redone = reprocess(records, later, [decisions[0].station], method=method, decisions=decisions)
    np.testing.assert_allclose(redone[f"{variable}_adjustment"].values[0, 12:48], neutral, atol=0.03)


def test_a_period_outside_the_record_is_refused(frozen):
    records, result, method = frozen()
    decisions = adjust_to(records, "1980-01", "1990-06")
    with pytest.raises(HomogError, match="must have twelve months within 1990-01 to 2019-12"):
        reprocess(records.sel(time=slice("2019")), result, [decisions[0].station], method=method, decisions=decisions)
