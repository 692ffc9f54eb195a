import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from homog import HomogError, read
from homog.blocks import workers
from homog.sources import limits


def table(stations, values_each, years=100):
    """Short monthly records that begin all over the period."""
    first = np.linspace(0, 12 * years - values_each, stations).astype(int)
    months = (first[:, None] + np.arange(values_each)).ravel()
    ids = np.repeat([f"S{number}" for number in range(stations)], values_each)
    return pd.DataFrame({"station": ids, "year": 1900 + months // 12, "month": months % 12 + 1, "tavg": 9.5})


@pytest.mark.parametrize("lazy", [False, True, "auto"])
def test_a_large_network_that_is_almost_empty_is_refused_before_any_grid(tmp_path, monkeypatch, lazy):
    monkeypatch.delattr("homog.sources.grid.fill")
    monkeypatch.delattr("homog.sources.grid.fill_lazily")
    table(50_000, 1).to_csv(tmp_path / "rows.csv", index=False)
    with pytest.raises(HomogError, match=r"rows\.csv: .* 50,000 stations from 1900-01 to 1999-12 have only 50,000 v"):
        read(tmp_path / "rows.csv", lazy=lazy)


def test_one_value_a_station_is_too_little_on_a_short_axis_too(monkeypatch):
    monkeypatch.setattr(limits, "SMALL_GRID_VALUES", 1000)
    with pytest.raises(HomogError, match="almost all empty"):
        read(table(100, 1, years=5))


def test_a_small_empty_grid_and_a_large_sparse_archive_are_read(monkeypatch):
    assert read(table(100, 1)).tavg.count() == 100
    monkeypatch.setattr(limits, "SMALL_GRID_VALUES", 1000)
    assert read(table(100, 12)).tavg.count() == 1200  # a hundredth


def test_the_disk_must_hold_the_whole_run_where_it_is_chosen_for_one(monkeypatch):
    rows = table(10, 120, years=10)
    disk = SimpleNamespace(free=45 * len(rows) - 1)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: disk)
    monkeypatch.setattr(workers, "MOST_IN_MEMORY", 100)
    with pytest.raises(HomogError, match=r"a run on DataFrame needs .* Set TMPDIR"):
        read(rows, lazy="auto")
    assert read(rows, lazy=True).tavg.chunks
    disk.free += 1
    assert read(rows, lazy="auto").tavg.chunks
