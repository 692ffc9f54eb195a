import os

import numpy as np
import pandas as pd
import pytest

from homog import Compute, HomogError, Method, break_table, open_result, to_frame
from homog.archive import provenance_of
from homog.cli.adjust import adjust


@pytest.fixture
def arguments(site):
    return "adjust", site.values, "--stations", site.stations, "--variable", "tavg"


def test_it_writes_each_output_and_sums_up_without_prefect(homog_command, arguments, tmp_path):
    outputs = "-o", tmp_path / "a.nc", "-o", tmp_path / "a.csv", "--breaks", tmp_path / "b.csv"
    ended = homog_command(*arguments, *outputs, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert ended.returncode == 0, ended.stderr
    assert "prefect" not in ended.stderr
    assert "% Writing" in ended.stderr
    assert ended.stdout.startswith("tavg: 8 stations, monthly")
    result = open_result(tmp_path / "a.nc")
    np.testing.assert_array_equal(
        pd.read_csv(tmp_path / "a.csv")["value"].astype("f4"), to_frame(result)["tavg"].dropna()
    )
    assert len(pd.read_csv(tmp_path / "b.csv")) == len(break_table(result)) > 0
    assert {file["address"].rpartition("/")[2] for file in provenance_of(result)["inputs"]} == {
        "values.csv",
        "stations.csv",
    }


def test_options_and_decisions_reach_the_method_and_the_provenance(command, arguments, site, tmp_path):
    site.decide(date="2010-06")
    command(
        *arguments, "-o", tmp_path / "a.nc", "--decisions", site.decisions, "--ensemble", 2, "--keep-outliers", "-q"
    )
    result = open_result(tmp_path / "a.nc")
    provenance = provenance_of(result)
    assert Method(**provenance["method"]) == Method(ensemble=2, screen_outliers=False)
    assert provenance["decisions"][0]["date"] == "2010-06"
    assert list(break_table(result).query("forced == 1")["time"]) == [pd.Timestamp("2010-06")]
    assert result.sizes["member"] == 2


def test_every_setting_has_an_option():
    assert {*Method.model_fields, *Compute.model_fields} <= {option.name for option in adjust.params}


def test_a_bad_setting_names_its_option(command, arguments, tmp_path):
    ended = command(*arguments, "-o", tmp_path / "a.nc", "--min-months", 3)
    assert ended.exit_code == 2
    assert "--min-months" in ended.stderr


def test_bad_outputs_are_refused_before_any_computing(command, arguments, site, tmp_path, monkeypatch):
    monkeypatch.setattr("homog.pipeline.homogenize", lambda *_, **__: pytest.fail("it computed"))
    (tmp_path / "link.csv").symlink_to(site.values)
    before = site.values.read_bytes()
    faults = {
        "one of the inputs": [("-o", site.values), ("-o", site.stations), ("-o", tmp_path / "link.csv")],
        "no folder": [("-o", tmp_path / "no/a.nc"), ("-o", tmp_path / "a.nc", "--breaks", tmp_path / "no/b.csv")],
        "two outputs": [("-o", tmp_path / "a.csv", "--breaks", tmp_path / "a.csv")],
        r"must end in \.nc or \.csv": [("-o", tmp_path / "a.xlsx")],
        "--ensemble needs": [("-o", tmp_path / "a.csv", "--ensemble", 2)],
    }
    for cause, cases in faults.items():
        for outputs in cases:
            with pytest.raises(HomogError, match=cause):
                command(*arguments, *outputs)
    with pytest.raises(HomogError, match="one of the inputs"):
        command("adjust", site.values.parent, "--variable", "tavg", "-o", site.values)
    assert site.values.read_bytes() == before
    assert not list(tmp_path.glob("*a.*"))
