"""Stretches that two series share are one measurement."""

import numpy as np
import pytest

from homog import Method, homogenize
from homog.archive import summary_text
from homog.network.references.copies import find_copies
from homog.pipeline import reprocess, update
from homog.quality import check_table
from homog.report.notices import notices
from homog.report.view import View


def blend(records, name, months):
    """H becomes a copy of C in its first months. What follows is scaled or shifted to fit."""
    values = records[name].values
    if name == "prcp":
        values[7] *= values[2, months:].mean() / values[7, months:].mean()
    else:
        values[7] += np.tile((values[2] - values[7])[months:].reshape(-1, 12).mean(0), 30)
    values[7, :months] = values[2, :months]
    return records


@pytest.mark.parametrize(("name", "size"), [("tavg", 2), ("prcp", 2.5)])
@pytest.mark.parametrize("months", [120, 300])
def test_a_copy_does_not_vouch_for_a_break_and_both_series_are_adjusted(network, listed, name, size, months):
    records = blend(network(("C", "2000-05", size), variable=name), name, months)
    result = homogenize(records)
    assert [station for station, month in listed(result) if "1999" < month < "2001"] == ["C", "H"]
    assert set(result["break_station_id"].values) == {"C", "H"}
    assert result[name].notnull().all()
    assert result[f"{name}_adjustment"][[2, 7], :48].mean("time").values == pytest.approx(size, rel=0.15)
    assert 7 not in result[f"{name}_neighbour"][2]


def test_a_whole_copy_at_the_same_site_is_adjusted_like_its_source(network, listed):
    records = network(("C", "2000-05", 2))
    for name in ("tavg", "lat", "lon"):
        records[name].values[7] = records[name].values[2]
    result = homogenize(records)
    assert listed(result) == [("C", "2000-05"), ("H", "2000-05")]
    assert "C and H (360 months" in summary_text(result)


def test_the_summary_and_the_report_name_the_pair(network):
    result = homogenize(blend(network(), "tavg", 120))
    words = "C and H (120 months, 1995-01 to 2004-12)"
    assert f"copies    counted once: {words}" in summary_text(result)
    assert any(words in notice.text for notice in notices(result, View(result, "tavg"), check_table(result)))
    assert "copies" not in summary_text(homogenize(network()))


@pytest.mark.parametrize("station", ["C", "H"])
def test_reprocessing_and_updating_count_them_once_too(network, listed, station):
    records = blend(network(("C", "2000-05", 2)), "tavg", 300)
    result = homogenize(records.isel(time=slice(-2)))
    row = ord(station) - ord("A")
    redone = reprocess(records.isel(time=slice(-2)), result, [station])
    assert listed(redone) == listed(result)
    np.testing.assert_allclose(redone["tavg"][row], result["tavg"][row], atol=0.15)
    assert redone["tavg_ar_sigma2"][row] == pytest.approx(float(result["tavg_ar_sigma2"][row]), rel=0.3)
    assert "C and H" in summary_text(update(records, redone))


def test_chunks_do_not_matter(network):
    records = blend(network(("C", "2000-05", 2)), "tavg", 300)
    lazy = homogenize(records.chunk(station=3), method=Method(ensemble=0))
    np.testing.assert_array_equal(lazy["tavg"], homogenize(records)["tavg"])
    assert "C and H" in summary_text(lazy)


def copies(values, multiplicative=False):
    values = np.array(values, np.float32)
    return find_copies(values, np.arange(len(values)), multiplicative)


def test_coarse_values_and_dry_seasons_that_agree_by_chance_are_no_copies():
    random = np.random.default_rng(0)
    weather = random.normal(0, 3, 1200)
    assert copies((weather + random.normal(0, 0.15, (10, 1200))).round()) == []
    assert copies(np.maximum(weather - 3 + random.normal(0, 0.3, (10, 1200)), 0).round(), multiplicative=True) == []


def test_gaps_do_not_end_a_stretch_and_three_alike_have_one_source():
    values = np.random.default_rng(0).normal(size=(3, 240)).round(1)
    values[1, 30:100] = values[2, 30:100] = values[0, 30:100]
    values[1, 50] = np.nan
    found = [(copy.row, copy.source, copy.spans.tolist(), copy.values) for copy in copies(values)]
    assert found == [(1, 0, [[30, 100]], 69), (2, 0, [[30, 100]], 70)]
