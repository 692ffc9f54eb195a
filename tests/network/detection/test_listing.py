"""The break table: dates, sizes and provisional breaks."""

import numpy as np
import pytest

from homog import Decision, HomogWarning, break_table, homogenize
from homog.archive import summary_text
from homog.schema import Flag


def test_every_month_can_be_a_date(network, listed):
    steps = [(chr(ord("A") + month), f"{2000 + month}-{month + 1:02}", 4 * (-1) ** month) for month in range(12)]
    assert listed(homogenize(network(*steps, stations=16))) == [step[:2] for step in steps]


def test_no_interval_of_a_date_leaves_the_record(messy):
    name, _, result = messy
    time = result[name].notnull() * result["time"].astype(int)
    spans = time.where(time != 0).assign_coords(station=result["station_id"].values)
    for row in break_table(result).itertuples():
        own = spans.sel(station=row.station_id)
        assert own.min() < row.time_lower.timestamp() <= row.time.timestamp() <= row.time_upper.timestamp() <= own.max()


def test_a_sure_break_has_a_size_or_a_change_of_cycle_that_is_not_zero(messy):
    name, _, result = messy
    sure, none = break_table(result).query("probability > 0.95"), int(name == "prcp")
    assert len(sure)
    assert ((sure["size_lower"] > none) | (sure["size_upper"] < none) | (sure["cycle_size_lower"] > none)).all()


@pytest.mark.parametrize(("amplitude", "least", "most"), [(0.8, 0, 1.3), (1.5, 0.2, 2)])
def test_a_change_in_the_annual_cycle_alone_has_a_size_of_its_own(network, amplitude, least, most):
    records = network()
    records["tavg"][2, :180] += amplitude * np.cos(np.arange(180) * np.pi / 6)
    (row,) = break_table(homogenize(records)).itertuples()
    assert row.size_lower < 0 < row.size_upper
    assert least < row.cycle_size_lower < amplitude < row.cycle_size_upper < most


@pytest.mark.parametrize(("name", "size"), [("tavg", 3), ("tavg", -15), ("prcp", 5)])
@pytest.mark.parametrize(("month", "after"), [("2024-07", 6), ("2023-02", 23)])
def test_a_recent_fault_is_listed_and_flagged_and_moves_nothing(network, listed, name, size, month, after):
    records = network(("C", month, size), variable=name)
    with pytest.warns(HomogWarning, match=f"Provisional breaks in {name}.* C {month}"):
        result = homogenize(records)
    assert (listed(result), result["break_provisional"].item()) == ([("C", month)], 1)
    np.testing.assert_array_equal(result[name], records[name])
    flagged = np.argwhere(result[f"{name}_flag"].values == Flag.PROVISIONAL)
    assert flagged.tolist() == [[2, month] for month in range(360 - after, 360)]
    assert "1 provisional" in summary_text(result)


def test_the_past_is_adjusted_to_the_segment_before_a_provisional_break(network):
    truth = network()["tavg"][2].values
    with pytest.warns(HomogWarning, match="Provisional"):
        error = homogenize(network(("C", "2010-05", 2), ("C", "2024-07", 3)))["tavg"][2].values - truth
    assert error[:-6] == pytest.approx(-3, abs=0.3)
    assert error[-6:] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("confirmed_by", ["time", "analyst", "history"])
def test_the_past_moves_to_a_confirmed_break(network, confirmed_by):
    month = "2023-01" if confirmed_by == "time" else "2024-01"
    records = network(("C", month, 3))
    if confirmed_by == "history":
        change = {"station_id": np.array(["C"], object), "time": np.array([month], "datetime64[s]"), "note": ["moved"]}
        records = records.assign({f"change_{name}": ("change", column) for name, column in change.items()})
    decisions = [Decision(station="C", action="force", date=month, reason="moved")] * (confirmed_by == "analyst")
    result = homogenize(records, decisions=decisions)
    assert result["break_provisional"].values.tolist() == [0]
    assert result["tavg_adjustment"][2, :300].mean() == pytest.approx(3, abs=0.4)
