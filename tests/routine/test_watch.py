import numpy as np
import pytest

from homog.pipeline import update
from homog.routine.watch import departing_stations


@pytest.mark.parametrize(("variable", "months", "size"), [("tavg", 3, 3), ("tavg", 30, -1.5), ("prcp", 24, -60)])
def test_a_departing_station_is_named_with_its_size_and_date_and_no_neighbour_is(frozen, variable, months, size):
    records, result, method = frozen(variable)
    assert departing_stations(update(records, result, method=method)) == []
    newest = records[variable].values[5, -months:]
    newest[:] = newest * (1 + size / 100) if variable == "prcp" else newest + size
    (departure,) = departing_stations(update(records, result, method=method))
    assert departure.station == records.station_id.values[5]
    assert abs(np.datetime64(departure.since) - records.time.values[-months].astype("M8[M]")) <= months // 8
    assert departure.size == pytest.approx(size, rel=0.25)


def test_one_wild_month_is_no_departure_but_several_are(frozen):
    records, result, method = frozen()
    records.tavg.values[5, -1] += 20
    assert departing_stations(update(records, result, method=method)) == []
    records.tavg.values[5, -3:-1] += 20
    (departure,) = departing_stations(update(records, result, method=method))
    assert (departure.since, round(departure.size)) == ("2024-10", pytest.approx(20, abs=1))
