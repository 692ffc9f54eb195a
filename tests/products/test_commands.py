import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from homog import HomogError, HomogWarning, open_result, read, write_result
from homog.archive.result.conformity import cf_findings
from homog.schema import Flag


@pytest.fixture(scope="module")
def stored(result, tmp_path_factory):
    ids = np.array(["=1+1", *result.station_id.values[1:-1], "Zürich"], object)
    renamed = result.assign_coords(station_id=("station", ids))
    return write_result(renamed, tmp_path_factory.mktemp("products") / "result.nc", config={"made": "here"})


@pytest.mark.parametrize(
    ("arguments", "header"),
    [
        ("normals", "station,variable,month,value,years,filled,raw,lower,upper"),
        ("series --no-compare", "station,variable,season,year,value,filled"),
        ("series --network --base 1981-2010", "variable,season,year,value,stations,raw,lower,upper"),
        ("trends --period 1981-2020", "station,variable,season,trend,lower,upper,years,first_year,last_year,raw,.*"),
    ],
)
def test_each_product_as_csv_and_netcdf(command, stored, tmp_path, arguments, header):
    command(*arguments.split(), stored, "-o", tmp_path / "a.csv", "-o", tmp_path / "a.nc")
    table, first = pd.read_csv(tmp_path / "a.csv"), (tmp_path / "a.csv").read_text().splitlines()[1]
    assert re.fullmatch(header, ",".join(table))
    assert first.startswith("'=1+1," if "station" in table else "tavg,")
    notes = json.loads((tmp_path / "a.csv-metadata.json").read_text())["notes"][0]
    assert (notes["config"], "SHA-256" in notes["result"]) == ({"made": "here"}, True)
    with xr.open_dataset(tmp_path / "a.nc") as file:
        assert json.loads(file.attrs["homog_product"]) == notes["product"]
        table = table[table["season"] == "annual"] if "year" in table else table
        assert_allclose(file.tavg.mean(), table["trend" if "trend" in table else "value"].mean(), atol=1e-3)
    if arguments in ("normals", "series --no-compare"):
        assert cf_findings(tmp_path / "a.nc") == []


def test_what_the_commands_refuse(command, stored, tmp_path):
    for arguments, words in (
        (["normals", "-o", stored], "input"),
        (["normals", "-o", tmp_path / "a.txt"], "must end in"),
        (["series", "--units", "F", "-o", tmp_path / "a.csv"], "--units is for reading"),
        (["export", "--flags", "--format", "ghcnm", "-o", tmp_path / "a"], "no place"),
    ):
        with pytest.raises(HomogError, match=words):
            command(*arguments, stored)
    assert not list(tmp_path.iterdir())


def test_exports_mark_what_was_filled(command, stored, result, tmp_path):
    with pytest.warns(HomogWarning, match="filled values look like observed"):
        command("export", stored, "-o", tmp_path / "a.csv")
    command("export", stored, "-o", tmp_path / "a.csv", "--flags", "--uncertainty")
    table, present = pd.read_csv(tmp_path / "a.csv"), result.tavg.notnull().values
    assert list(table) == ["station", "year", "month", "value", "flag", "uncertainty"]
    assert table["flag"].tolist() == result.tavg_flag.values[present].tolist()
    observed = table["flag"] & int(Flag.FILLED) == 0
    assert_allclose(
        table["uncertainty"][observed], result.tavg_adjustment_uncertainty.values[present][observed], atol=1e-4
    )


@pytest.mark.filterwarnings("ignore:.*filled values")
def test_an_export_for_cdo(command, stored, result, tmp_path):
    command("export", stored, "-o", path := tmp_path / "a.nc")
    assert cf_findings(path) == []
    assert_allclose(read(path).tavg, result.tavg)
    if not shutil.which("cdo"):
        pytest.skip("there is no cdo on PATH")
    subprocess.run(["cdo", "-s", "yearmean", path, tmp_path / "b.nc"], check=True)
    with xr.open_dataset(tmp_path / "b.nc") as years:
        assert_allclose(years.tavg.T, result.tavg.groupby("time.year").mean(), atol=1e-4)


def test_a_station_is_selected_by_its_id(stored, result):
    assert_allclose(open_result(stored).sel(station="Zürich").tavg, result.tavg[-1])


def test_only_the_indices_load_xclim_and_what_it_brings(stored, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "homog", "normals", stored, "-o", tmp_path / "a.csv"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert set(re.findall(r" (xarray|xclim|pint|pyarrow)\.", imported)) == {"xarray"}


@pytest.mark.filterwarnings("ignore::homog.HomogWarning")
def test_the_tutorial(command, real_data, tmp_path, monkeypatch):
    for name in ("new-england.tar.gz", "ghcnd-stations.txt"):
        shutil.copy(real_data / "ghcn-daily" / name, tmp_path)
    text = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^homog (.*)", text, re.MULTILINE):
        assert command(*shlex.split(line)).exit_code == 0
    normals = pd.read_csv("normals.csv", index_col=["station", "variable", "month"])
    assert 14 < normals.loc["USC00190736", "tmax", "annual"]["value"] < 16  # Blue Hill
    indices = pd.read_csv("indices.csv")
    assert 100 < indices["fd"].mean() < 160
    assert not (indices["fd"] > indices["fd_upper"]).any()
    assert "In brief: 18 stations" in Path("report/index.html").read_text(encoding="utf-8")
