import json
import shutil

import numpy as np
import pytest

from homog import service
from homog.archive import open_result, provenance_of
from homog.archive.workspace.inputs import read_inputs
from homog.config import parse_config
from homog.errors import HomogError, HomogWarning
from homog.schema import break_table
from homog.service import reprocess_stations, run_network


def middle_month(site):
    return str(site.records.time.values[180])[:7]


def force(site, station):
    return {"station": station, "action": "force", "date": middle_month(site), "reason": "New screen"}


def test_a_result_says_where_it_came_from(site):
    run = site.workspace.latest()
    provenance = provenance_of(open_result(run.result_path))
    assert provenance["inputs"] == run.inputs
    assert {file["name"] for file in run.inputs} == {site.archive.name, "ushcn-v2.5-stations.txt"}
    assert provenance["config"]["method"] == site.job().config.method.model_dump(mode="json")
    assert provenance["run"]["run_id"] == run.id


def test_a_network_too_large_for_memory_gives_the_same_run(site, monkeypatch):
    first = site.workspace.latest()
    monkeypatch.setattr("homog.blocks.workers.MOST_IN_MEMORY", 100)
    monkeypatch.setattr("homog.sources.grid.fill", None)
    again = run_network(site.job(), force=True).run
    assert open_result(again.result_path).equals(open_result(first.result_path))


def test_a_runs_records_outlive_the_providers_files(site):
    site.serve(site.records + 1)
    workspace = site.workspace
    run = workspace.latest()
    records = read_inputs(parse_config(run.config), run.inputs, workspace.input_path)
    np.testing.assert_allclose(records.tmax, site.records.tmax, atol=0.006)


def test_nothing_is_computed_when_nothing_that_matters_changed(site, provider):
    first = site.workspace.latest()
    site.configure('[compute]\nchunk_size = 3\n[publication]\ntitle = "New"', address=provider.url)
    outcome = run_network(site.job())
    assert (outcome.computed, outcome.run, site.workspace.runs()) == (False, first, [first])
    assert "Nothing to compute" in outcome.summary


@pytest.mark.parametrize("change", ["inputs", "config", "decisions", "code", "force"])
def test_each_kind_of_change_makes_a_new_run_and_leaves_the_old(site, monkeypatch, change):
    first = site.workspace.latest()
    before = {file: file.read_bytes() for file in first.folder.iterdir()}
    if change == "inputs":
        site.serve(site.with_step(site.ids[0], middle_month(site), 0.1))
    elif change == "config":
        site.configure("[method]\nneighbours = 5")
    elif change == "decisions":
        site.decide(force(site, site.ids[0]))
    elif change == "code":
        monkeypatch.setattr(service, "method_fingerprint", lambda: "another")
    outcome = run_network(site.job(), force=change == "force")
    assert site.workspace.runs() == [first, outcome.run]
    assert site.workspace.latest() == outcome.run
    assert {file: file.read_bytes() for file in first.folder.iterdir()} == before
    assert change in ("code", "force") or f"\n{change}: " in outcome.summary
    assert ("libraries have changed" in outcome.summary) == (change == "code")


def test_a_run_without_a_fingerprint_is_computed_again(site):
    path = site.workspace.latest().folder / "run.json"
    fields = json.loads(path.read_text())
    assert fields.pop("method_fingerprint") == service.method_fingerprint()
    path.write_text(json.dumps(fields))
    assert [run_network(site.job()).computed for _ in range(2)] == [True, False]


def test_a_run_says_what_is_new(new_site):
    new_site.serve(new_site.records.isel(time=slice(None, -12)))
    run_network(new_site.job())
    new_site.serve(new_site.with_step(new_site.ids[3], middle_month(new_site), 2))
    summary = run_network(new_site.job()).summary
    assert "120 new, 168 revised, 0 lost" in summary
    assert f"break gained {new_site.ids[3]} {middle_month(new_site)}" in summary
    assert f"most changed {new_site.ids[3]}" in summary


@pytest.mark.parametrize(
    ("spoil", "gate"),
    [
        (lambda records: records.isel(station=slice(1, None)), "lost 1 of 10 stations"),
        (lambda records: records.isel(time=slice(36, None)), "lost 360 of 3,600 values"),
        (lambda records: records.assign(tmax=records.tmax + np.linspace(0, 1, 360)), "The trend of tmax went from"),
    ],
)
def test_a_suspect_run_is_held_until_it_is_accepted(site, command, spoil, gate):
    first = site.workspace.latest()
    site.configure("[gates]\nmax_trend_change = 1.5")
    site.serve(spoil(site.records))
    for _ in range(2):
        held = run_network(site.job())
        with pytest.raises(HomogError, match=f"(?s){gate}.*--accept"):
            held.raise_if_held()
    assert site.workspace.latest() == first
    assert [run["state"] for run in json.loads(command("status", site.config, "--json").stdout)] == ["latest", "held"]

    accepted = run_network(site.job(), accept=True)
    assert (accepted.computed, site.workspace.latest()) == (False, held.run)
    assert site.workspace.history()[-1]["overruled_gates"] == list(held.held_by)


@pytest.mark.parametrize("harm", [lambda run: run.result_path.write_text("rot"), lambda run: shutil.rmtree(run.folder)])
def test_a_damaged_result_is_not_reused(site, harm):
    harm(site.workspace.latest())
    assert "damaged" in run_network(site.job()).held_by[0]
    assert open_result(run_network(site.job(), accept=True).run.result_path).sizes["station"] == 10


def test_the_config_can_ask_for_the_report(site):
    site.configure(top="report = true")
    outcome = run_network(site.job())
    page = site.workspace.report_folder(outcome.run) / "index.html"
    assert page.is_file()
    assert str(page) in outcome.summary


def test_reprocessing_removes_a_step_and_touches_no_other_station(site):
    parent, station = site.workspace.latest(), site.ids[3]
    stepped = site.with_step(station, middle_month(site), 1.5)
    stepped.tmax.values[5, 100] += 0.3  # a neighbour's revision waits for a full run
    site.serve(stepped)
    run = reprocess_stations(site.job(), [station]).run
    old, new = open_result(parent.result_path), open_result(run.result_path)

    others = np.arange(10) != 3
    for name in old.data_vars:
        if "station" in old[name].dims:
            assert old[name].isel(station=others).values.tobytes() == new[name].isel(station=others).values.tobytes()
    left = (new.tmax - old.tmax).values[3]
    assert abs(np.nanmean(left[180:]) - np.nanmean(left[:180])) < 0.25
    assert provenance_of(new)["run"]["parent"] == parent.id
    assert site.workspace.chain(site.workspace.latest()) == [parent, run]
    assert run_network(site.job()).computed


def test_decisions_hold_in_later_runs_and_provenance_names_only_those_applied(site):
    first, second = site.ids[:2]
    site.decide(force(site, first), force(site, second))
    with pytest.warns(HomogWarning, match=f"decisions on {second} wait"):
        results = [reprocess_stations(site.job(), [first])]
    results += [reprocess_stations(site.job(), [second]), run_network(site.job())]
    for outcome, stations in zip(results, [{first}, {first, second}, {first, second}], strict=True):
        result = open_result(outcome.run.result_path)
        assert set(break_table(result).query("forced == 1").station_id) == stations
        assert {decision["station"] for decision in provenance_of(result)["decisions"]} == stations


def test_a_decision_on_an_unknown_station_names_the_file(site):
    site.decide(force(site, site.ids[0][:-1]))
    with pytest.raises(HomogError, match=r"net\.decisions\.toml: There is no station.*Did you mean"):
        run_network(site.job())


def test_reprocessing_refuses_before_prefect_starts(site, command):
    with pytest.raises(HomogError, match=f"Did you mean '{site.ids[3]}'"):
        command("reprocess", site.config, site.ids[3][:-1])
    with pytest.raises(HomogError, match="no good run yet"):
        command("reprocess", site.config, site.ids[3], "--workspace", site.folder / "other")
    site.configure("[method]\nneighbours = 5")
    with pytest.raises(HomogError, match=r"method.neighbours \d+ -> 5"):
        command("reprocess", site.config, site.ids[3])


def test_prune_keeps_what_the_pointer_and_releases_need(site, command):
    workspace, runs = site.workspace, [site.workspace.latest()]
    for number, kind in enumerate(["reprocess", "full", "full", "reprocess"], 1):
        site.serve(site.with_step(site.ids[0], middle_month(site), number / 10))
        runs.append((run_network(site.job()) if kind == "full" else reprocess_stations(site.job(), site.ids[:1])).run)
    with workspace.lock():
        workspace.pin(runs[1], "releases/1")

    assert runs[2].id in command("prune", site.config, "--keep", 0, "--dry-run").stdout
    assert workspace.runs() == runs
    command("prune", workspace.folder, "--keep", 0)
    del runs[2]
    assert workspace.runs() == runs
    assert {f.name for f in workspace.store.folder.iterdir()} == {f["sha256"] for run in runs for f in run.inputs}
    assert "released: releases/1" in command("status", "--workspace", workspace.folder).stdout
