import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from homog import to_frame
from homog.archive.workspace import Workspace
from homog.config import load_job
from homog.releases import publish
from homog.schema import GRID, Flag, labelled, make_records
from homog.service import reprocess_stations, run_network
from homog.simulate import Scenario, simulate_network

CONFIG = """
workspace = "workspace"
[source]
provider = "files"
paths = ["records/values.csv"]
stations = "records/stations.csv"
variables = ["tavg"]
[publication]
title = "Eight simulated stations"
creators = ["A weather service", {name = "Doe, J.", kind = "person", affiliation = "A university"}]
publisher = "A data centre"
licence = "CC0-1.0"
doi = "10.5072/example"
"""


def _series(ids, time, variable, random, **options):
    shape = len(ids), len(time)
    raw = np.round(
        random.gamma(1, 3 if "frequency" in options else 60, shape)
        if variable == "prcp"
        else random.normal(8, 9, shape),
        2,
    )
    raw[random.random(shape) < 0.1] = np.nan
    result = make_records(ids, time, {variable: raw}, **options)
    values, flags = result[variable], result[f"{variable}_flag"].values
    ratio = values.attrs["kind"] == "multiplicative"
    step = (random.normal(0, 0.2, (len(ids), 1)) * (np.arange(len(time)) < len(time) // 2)).astype(np.float32)
    adjustment = np.exp(step) if ratio else step
    flags[:, 5] = Flag.OUTLIER
    adjusted = np.where(flags, np.float32(np.nan), values.values * adjustment if ratio else values.values + adjustment)
    return result.assign(
        {
            variable: values.copy(data=adjusted),
            f"{variable}_raw": values,
            f"{variable}_adjustment": (GRID, adjustment),
            f"{variable}_adjustment_uncertainty": (GRID, np.abs(step) / 3),
        }
    )


def _make_result(variables=("tmax",), ids=("A1", "B2", "C3"), years=3, breaks=2, daily=False, members=0, **options):
    random, count = np.random.default_rng(0), len(ids)
    options = {
        "lat": np.linspace(40, 42, count),
        "lon": np.linspace(-3.25, 1, count),
        "elevation": 120.5,
        "station_name": [f"Zürich {number}" for number in range(count)],
        **options,
    }
    start, end = np.datetime64("1961-01"), np.datetime64("1961-01") + 12 * years
    months, parts = np.arange(start, end), []
    for name in variables:
        part = _series(ids, months, name, random, **options)
        if members:
            part[f"{name}_ensemble"] = xr.concat([part[name] + member for member in range(members)], "member")
        if daily:
            monthly = part.rename({key: key.replace(name, f"{name}_monthly") for key in part}).rename(time="month")
            days = np.arange(start, end, dtype="datetime64[D]")
            part = _series(ids, days, name, random, frequency="daily", **options).assign(monthly.data_vars)
        if daily:
            part[f"{name}_fill_uncertainty"] = np.abs(part[f"{name}_adjustment"])
            part[f"{name}_check"] = part[f"{name}_check_cause"] = part[f"{name}_flag"].clip(0, 1).astype(np.int8)
        fit = {
            "status": ("station", np.zeros(count, np.int8)),
            "ar_phi": (("station", "lag"), random.random((count, 2), np.float32)),
            "ar_sigma2": ("station", random.random(count)),
            "neighbour": (("station", "neighbour"), np.tile(np.int32([0, -1]), (count, 1))),
            "break_spread": ("term", random.random(3)),
            **dict.fromkeys(["trend", "trend_raw", "trend_lower", "trend_upper", "break_rate", "break_mean"], 0.5),
        }
        for measure in ("distance", "correlation", "weight"):
            fit[f"neighbour_{measure}"] = ("station", "neighbour"), random.random((count, 2))
        parts.append(part.assign({f"{name}_{key}": value for key, value in fit.items()}))
    when = np.full(breaks, months[len(months) // 2], "datetime64[s]")
    table = {
        "station_id": np.resize(np.array(ids, object), breaks),
        "variable": np.resize(np.array(variables, object), breaks),
        **dict.fromkeys(["time", "time_lower", "time_upper"], when),
        **dict.fromkeys(["size", "size_lower", "size_upper", "probability"], np.full(breaks, 0.7)),
        **dict.fromkeys(["cycle_size", "cycle_size_lower", "cycle_size_upper"], np.full(breaks, 0.25)),
        **dict.fromkeys(["documented", "forced", "provisional", "in_days"], np.zeros(breaks, np.int8)),
    }
    result = xr.merge(parts, compat="override", join="exact")
    result = result.assign({f"break_{name}": ("breakpoint", column) for name, column in table.items()})
    result["change_station_id"] = "change", np.array(ids[:1], object)
    result["change_time"] = "change", pd.to_datetime(["1962-03-04"]).to_numpy("datetime64[s]")
    result["change_note"] = "change", np.array(["moved"], object)
    return labelled(result).assign_attrs(variables=" ".join(variables), method='{"neighbours": 30}', decisions="[]")


@pytest.fixture(scope="session")
def make_result():
    """A result of the schema's form with made-up numbers, so that the files are tested apart from the method."""
    return _make_result


@dataclass
class Site:
    """A data centre with its own files, a config and a workspace."""

    folder: Path
    station = "SIM00000002"

    def __post_init__(self):
        self.config, self.decisions = self.folder / "net.toml", self.folder / "net.decisions.toml"
        self.values, self.stations = self.folder / "records/values.csv", self.folder / "records/stations.csv"
        self.releases = self.folder / "releases"

    @property
    def job(self):
        return load_job(self.config)

    @property
    def workspace(self):
        return Workspace(self.folder / "workspace")

    def run(self):
        return run_network(self.job, force=True).run

    def publish(self, to=None):
        return publish(self.job, to or self.releases)

    def decide(self, date, reason="A new screen"):
        ruling = f'station = "{self.station}"\naction = "force"\ndate = "{date}"\nreason = "{reason}"'
        self.decisions.write_text(f"[[decision]]\n{ruling}\n")

    def revise_and_reprocess(self):
        """The provider overwrites its file, and an analyst rules on the station."""
        values = pd.read_csv(self.values)
        values.loc[(values["station"] == self.station) & (values["year"] >= 2015), "value"] += 1.5
        values.round(2).to_csv(self.values, index=False)
        self.decide("2015-01")
        return reprocess_stations(self.job, [self.station]).run


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    records = simulate_network(Scenario(stations=8, years=25, short_records=0, breaks_per_century=6), seed=1).records
    site.values.parent.mkdir()
    values = to_frame(records).drop(columns="tavg_flag").rename(columns={"tavg": "value"})
    values.to_csv(site.values, index=False, float_format="%.2f")
    places = {name: records[name].values for name in ("lat", "lon", "elevation")}
    pd.DataFrame({"station": records["station_id"].values, **places}).round(3).to_csv(site.stations, index=False)
    site.config.write_text(CONFIG)
    site.run()
    return site


@pytest.fixture
def site(first_run, tmp_path, monkeypatch):
    """A site with one good run. The check of CF conformity, which takes seconds, has tests of its own."""
    monkeypatch.setattr("homog.archive.release.contents.cf_findings", lambda path: [])
    return Site(shutil.copytree(first_run.folder, tmp_path / "site"))
