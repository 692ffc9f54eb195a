"""Files that earlier versions wrote must always open. Add a fixture for each new format version; change none."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from homog import break_table, open_result, pair_table, to_frame, write_result
from homog.archive import provenance_of, summary_text
from homog.archive.release import record
from homog.archive.release.bag import check_bag, payload_path
from homog.archive.result import provenance
from homog.archive.workspace.inputs import read_inputs
from homog.config import parse_config
from homog.pipeline import reprocess, update
from homog.schema import monthly_view, records_of, variables_of
from homog.surroundings import with_surroundings

FIXTURES = Path(__file__).parent / "formats"


@pytest.fixture
def release_v1(site):
    shutil.unpack_archive(FIXTURES / "release-v1.zip", site.releases)
    return next(site.releases.iterdir())


def test_each_format_version_has_its_fixture():
    assert all((FIXTURES / f"result-v{n}.nc").exists() for n in range(1, provenance.FORMAT_VERSION + 1))
    assert all((FIXTURES / f"release-v{n}.zip").exists() for n in range(1, record.FORMAT_VERSION + 1))


def test_a_result_of_version_1_opens(command, tmp_path):
    result = open_result(FIXTURES / "result-v1.nc")
    assert list(result["station_id"].values) == ["A1", "B2"]
    assert (result["time"].values[-1], monthly_view(result).sizes["time"]) == (np.datetime64("1961-12-31"), 12)
    assert to_frame(result)["tmax_raw"][0] == np.float32(11.22)
    assert break_table(result)[["station_id", "size"]].values.tolist() == [["A1", 0.7], ["B2", 0.7]]
    assert provenance_of(result)["run"] == {"run_id": "1"}
    assert summary_text(result).startswith("tmax: 2 stations, daily, 1961-01-01 to 1961-12-31")
    command("export", FIXTURES / "result-v1.nc", "-o", tmp_path / "values.csv", "--raw")
    assert (tmp_path / "values.csv").read_text().splitlines()[1] == "A1,1961,1,1,11.22"


def test_a_result_of_version_1_gains_the_new_columns_and_can_be_written_again(tmp_path):
    old = open_result(FIXTURES / "result-v1.nc")
    assert break_table(old)["provisional"].tolist() == [0, 0]
    assert break_table(old)["cycle_size"].isna().all()
    new = open_result(write_result(old, tmp_path / "again.nc"))
    assert [provenance_of(one)["format_version"] for one in (old, new)] == [1, provenance.FORMAT_VERSION]
    xr.testing.assert_equal(new, old)


def test_a_result_of_version_2_opens():
    result = open_result(FIXTURES / "result-v2.nc")
    assert break_table(result)[["size", "provisional"]].round().values.tolist() == [[3, 0], [3, 1]]
    assert provenance_of(result)["model"]["provisional"] == 24
    assert summary_text(result).startswith("tavg: 4 stations, monthly, 2015-01 to 2024-12")


@pytest.mark.parametrize(
    ("name", "said", "breaks", "beside"),
    [
        ("surroundings", "Surroundings: 4 stations", 1, ["c", "d", "e", "f"]),
        ("grid", "Reference grid: read at 1 place", 1, ["grid at a"]),
        ("pair", "1 between the two stations", 0, []),
        ("annual", "4 stations, annual, 1980 to 2019", 1, []),
    ],
)
def test_the_kinds_of_result_of_version_2_open_whole(name, said, breaks, beside, tmp_path):
    """Simulated. In each, station a rises by 3 in January 2000."""
    shutil.unpack_archive(FIXTURES / "result-v2-kinds.zip", tmp_path)
    result = open_result(tmp_path / f"{name}.nc")
    assert said in summary_text(result)
    assert result.sizes["breakpoint"] == breaks
    (found,) = (break_table(result) if breaks else pair_table(result)).itertuples()
    assert (found.station_id, str(found.time)[:7], round(found.size)) == ("a", "2000-01", 3)
    whole = with_surroundings(result)
    assert list(whole["station_id"].values[result.sizes["station"] :]) == beside
    assert whole["tavg_raw"].notnull().all()
    xr.testing.assert_equal(open_result(write_result(result, tmp_path / "again.nc")), result)


@pytest.mark.parametrize(
    "name", ["result-v2.nc", "surroundings.nc", "grid.nc", "pair.nc", "result-v3.nc", "days.nc"], ids=str
)
@pytest.mark.filterwarnings("ignore::homog.HomogWarning")
def test_a_stored_result_is_updated_and_reprocessed(name, tmp_path):
    """Simulated. In those of version 3, station a rises by 3 in January 2000; it is joined, and the days are tmax."""
    for archive in ("result-v2-kinds.zip", "result-v3-kinds.zip"):
        shutil.unpack_archive(FIXTURES / archive, tmp_path)
    old = open_result(FIXTURES / name if (FIXTURES / name).exists() else tmp_path / name)
    (variable,), records = variables_of(old), records_of(old).copy(deep=True)
    records[variable][0, 30] += 0.1
    updated = update(records, old)
    change = (updated[variable] - old[variable]).fillna(0).values
    assert np.argwhere(change).tolist() == [[0, 30]]
    assert change[0, 30] == pytest.approx(0.1, abs=0.02)
    redone = reprocess(records, updated, old["station_id"].values[:1])
    np.testing.assert_array_equal(redone[variable][1:], old[variable][1:])
    np.testing.assert_allclose(redone[variable][0], updated[variable][0], atol=0.3)


def test_a_release_of_version_1_is_verified_and_its_inputs_are_read(release_v1):
    found = check_bag(release_v1, "the fixture")
    assert [step.kind for step in found.runs] == ["full", "reprocess"]
    last = found.runs[-1]
    records = read_inputs(
        parse_config(last.config), last.inputs, lambda sha: payload_path(release_v1, found.input_paths[sha])
    )
    np.testing.assert_array_equal(records["tavg"], open_result(payload_path(release_v1, found.result))["tavg_raw"])


def test_a_release_of_version_2_is_verified_with_its_update_and_rulings(tmp_path):
    shutil.unpack_archive(FIXTURES / "release-v2.zip", tmp_path)
    (folder,) = tmp_path.iterdir()
    found = check_bag(folder, "the fixture")
    assert (found.format_version, [step.kind for step in found.runs]) == (2, ["full", "update", "reprocess"])
    assert [decision.action for decision in found.runs[-1].decisions] == ["force", "adjust_to"]
    update = found.runs[1]
    records = read_inputs(
        parse_config(update.config), update.inputs, lambda sha: payload_path(folder, found.input_paths[sha])
    )
    np.testing.assert_array_equal(records["tavg"], open_result(payload_path(folder, found.result))["tavg_raw"])


def test_a_release_of_version_1_can_be_followed_by_another(release_v1, site):
    changes = json.loads(Path(site.publish().address, "data/changes.json").read_text())
    assert changes["previous"] == release_v1.name
    assert len(changes["variables"][0]["stations_gained"]) == 4
