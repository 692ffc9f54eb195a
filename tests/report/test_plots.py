import io

import numpy as np
import pytest
from matplotlib.path import Path

from homog import HomogError, break_table
from homog.report import plot_breaks, plot_map, plot_network_mean, plot_station, plot_trends
from homog.report.geography import Frame, shorelines
from homog.report.station_charts import autocorrelation

pytestmark = pytest.mark.filterwarnings("error")


def line(axes, label):
    (found,) = (line for line in axes.lines if line.get_label() == label)
    return found.get_xydata().T


@pytest.mark.parametrize(("name", "variable"), [("temperature", None), ("daily", "prcp"), ("bare", None)])
def test_every_plot_renders_without_pyplot(request, name, variable):
    result = request.getfixturevalue(name)
    figures = [plot(result, variable) for plot in (plot_map, plot_network_mean, plot_trends, plot_breaks)]
    for figure in [*figures, plot_station(result, result["station_id"].values[0], variable)]:
        figure.savefig(image := io.BytesIO(), dpi=30)
        assert image.getvalue().startswith(b"\x89PNG")
        assert figure.canvas.manager is None  # pyplot does not know it


def test_a_name_is_not_read_as_mathematics(temperature, awkward_ids, markup):
    figure = plot_station(temperature, awkward_ids[0])
    figure.draw_without_rendering()
    assert markup in figure.get_suptitle()


def test_a_stations_plot_shows_its_step(temperature):
    series, departure, _ = plot_station(temperature, "STEP").axes
    years, raw = line(series, "Raw")
    np.testing.assert_allclose(line(series, "Adjusted")[1] - raw, np.where(years < 2005, 3, 0), atol=0.2)
    for label in ("Fitted steps", "Years"):
        years, values = line(departure, label)
        np.testing.assert_allclose(values, np.where(years < 2005, -3, 0), atol=0.2 if "Fit" in label else 0.6)
    assert line(departure, "Documented change")[0].tolist() == [2005]


@pytest.mark.parametrize("variable", ["tmax", "prcp"])
def test_the_networks_lines_have_the_trends_of_the_result(daily, variable):
    axes = plot_network_mean(daily, variable).axes[0]
    for label, name in {"Raw": "trend_raw", "Adjusted": "trend"}.items():
        years, values = line(axes, label)
        known = np.isfinite(values)
        assert 100 * np.polyfit(years[known], values[known], 1)[0] == pytest.approx(
            float(daily[f"{variable}_{name}"]), abs=0.01
        )


@pytest.mark.parametrize("variable", ["tmax", "prcp"])
def test_every_break_is_counted_on_its_side(daily, variable):
    upward = break_table(daily, variable)["size"] > (variable == "prcp")
    for axes in plot_breaks(daily, variable).axes:
        assert [np.abs(bars.datavalues).sum() for bars in axes.containers] == [upward.sum(), (~upward).sum()]


def test_wrong_names_get_the_right_ones(temperature, daily):
    with pytest.raises(HomogError, match="Did you mean 'STEP'"):
        plot_station(temperature, "STEPS")
    with pytest.raises(HomogError, match="choose one"):
        plot_trends(daily)
    with pytest.raises(HomogError, match="only tavg"):
        plot_trends(temperature, "tmax")
    with pytest.raises(HomogError, match="trend_change"):
        plot_map(temperature, colour="change")


@pytest.mark.parametrize("stations", [slice(10), np.roll(np.arange(40), 7)], ids=["a part", "reordered"])
def test_stations_are_never_drawn_against_the_wrong_neighbours(temperature, stations):
    with pytest.raises(HomogError, match="Pass the whole result"):
        plot_station(temperature.isel(station=stations), "=1+1")


def test_gaps_do_not_shrink_the_autocorrelation():
    from scipy.signal import lfilter

    random = np.random.default_rng(0)
    series = lfilter([1], [1, -0.6], random.normal(size=20_000))
    series[random.random(series.size) < 0.3] = np.nan
    np.testing.assert_allclose(autocorrelation(series)[:3], [0.6, 0.36, 0.216], atol=0.03)


def test_a_network_across_the_date_line_stays_together_and_on_its_islands():
    lat, lon = np.array([-17.8, -16.6, -18.2, np.nan]), np.array([178.0, 179.3, -178.8, 0])
    frame = Frame.around(lat, lon)
    assert frame.east - frame.west < 4
    islands = [Path(corners) for land, corners in shorelines(frame) if land]
    on_land = [any(island.contains_point(place) for island in islands) for place in [(178, -17.8), (180.5, -18.5)]]
    assert on_land == [True, False]
    assert frame.west < frame.inside(lon)[2] < frame.east


@pytest.mark.parametrize(
    ("lat", "lon", "on_land"),
    [(49.3, 8.2, True), (39, -100, True), (-25, 133, True), (60, 100, True), (-80, 90, True), (0, -30, False)],
)
@pytest.mark.parametrize("reach", [0.5, 8])
def test_a_place_far_from_any_shore_is_land_or_sea(lat, lon, on_land, reach):
    frame = Frame.around(lat + np.array([-reach, reach]), lon + np.array([-reach, reach]))
    polygons = [Path(corners) for land, corners in shorelines(frame) if land]
    for place in lon + np.array([-0.4, 0.4]):
        assert any(polygon.contains_point((place, lat)) for polygon in polygons) == on_land
