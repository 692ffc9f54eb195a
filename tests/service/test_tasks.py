"""The stages as tasks: their states on a real Prefect server, and their cache."""

import json
import shutil
import signal
import subprocess
import sys
import time

import httpx
import pytest

from homog.archive import open_result
from homog.service import reprocess_stations, run_network, update_network

STAGES = ["prepare", "references", "noise", "detect", "adjust"]

# Importing Prefect is slow and takes over the logging, so one process apart serves all the tests.
CALLER = """
import json, os, signal, sys, warnings
from contextlib import ExitStack
from unittest.mock import patch
from homog_flows import reprocess, run, update

FLOWS = {"run": run.run_flow, "update": update.update_flow, "reprocess": reprocess.reprocess_flow}
WRITING = {"fails": OSError(28, "No space left"), "dies": lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)}
for line in sys.stdin:
    kind, writing, large, parameters = json.loads(line)
    with ExitStack() as stack:
        heard = stack.enter_context(warnings.catch_warnings(record=True))
        if writing:
            stack.enter_context(patch("homog.routine.work.write_result", side_effect=WRITING[writing]))
        if large:
            stack.enter_context(patch("homog.blocks.workers.MOST_IN_MEMORY", 100))
        state = FLOWS[kind](**parameters, return_state=True)
    said = "\\n".join([state.message or "", *(str(warning.message) for warning in heard)])
    print(json.dumps([str(state.state_details.flow_run_id), said]), flush=True)
"""


class Flows:
    def __init__(self, server):
        self.url = server["PREFECT_API_URL"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([sys.executable, "-c", CALLER], env=server, text=True, **pipes)

    def call(self, kind, site, writing=None, large=False, **parameters):
        """Gives the flow run's id. `said` is then its error and its warnings."""
        order = [kind, writing, large, {"config": str(site.config), **parameters}]
        print(json.dumps(order), file=self.process.stdin, flush=True)
        flow_run, self.said = json.loads(self.process.stdout.readline() or "[null, null]")
        return flow_run

    def list_states(self, flow_run, names=("pull", *STAGES, "write")):
        query = {"flow_runs": {"id": {"any_": [flow_run]}}}
        for _ in range(600):
            tasks = httpx.post(f"{self.url}/task_runs/filter", json=query, trust_env=False, timeout=60).json()
            ended = {t["name"].rpartition("-")[0]: t["state_name"] for t in tasks if t["end_time"]}
            if set(names) <= set(ended):
                return [ended[name] for name in names]
            time.sleep(0.1)
        pytest.fail(f"Only these tasks ended: {ended}")


def cached(count, write="Completed"):
    return ["Completed", *["Cached"] * count, *["Completed"] * (len(STAGES) - count), write]


@pytest.fixture(scope="module")
def flows(prefect_server):
    flows = Flows(prefect_server)
    yield flows
    flows.process.communicate(timeout=60)


def assert_same(path, other):
    assert open_result(path).equals(open_result(other))


def test_a_large_run_that_is_killed_while_writing_goes_on_from_its_tasks(new_site, flows, prefect_server):
    site = new_site
    site.configure("[compute]\nchunk_size = 5\n[method]\nensemble = 2")
    alike = [*site.ids[:-1], site.ids[0].replace("USH", "USh")]
    site.serve(site.records.assign_coords(station_id=("station", alike)))
    doomed = Flows(prefect_server)
    doomed.call("run", site, writing="dies", large=True)
    doomed.process.communicate()
    assert doomed.process.returncode == -signal.SIGKILL
    assert list(site.workspace.folder.glob("cache/*/noise/*/1/zarr.json"))

    with pytest.warns(UserWarning, match="almost alike") as heard:
        wanted = run_network(site.job(workspace=site.folder / "plain")).run
    moved = site.workspace.folder.rename(site.folder / "moved")
    mirror = shutil.copytree(site.archive.parent, site.folder / "another mirror")
    flow_run = flows.call("run", site, large=True, workspace=str(moved), source=str(mirror))
    assert all(str(warning.message) in flows.said for warning in heard)
    assert flows.list_states(flow_run) == cached(5)
    assert_same(*moved.glob("runs/*/result.nc"), wanted.result_path)
    assert not (moved / "cache").exists()


@pytest.mark.parametrize(("kind", "large"), [("update", True), ("reprocess", False)])
@pytest.mark.filterwarnings("ignore:3 values lie outside")
def test_updates_and_reprocessings_have_the_same_tasks_and_mend_their_cache(site, flows, kind, large):
    site.serve(site.with_new_months(3) + 0.1)
    plain = site.job(workspace=shutil.copytree(site.workspace.folder, site.folder / "plain"))
    wanted = update_network(plain) if kind == "update" else reprocess_stations(plain, site.ids[:1])
    named = {"stations": site.ids[:1]} if kind == "reprocess" else {}

    flows.call(kind, site, writing="fails", large=large, **named)
    assert "No space left" in flows.said
    assert bool(list(site.workspace.folder.glob("cache/**/zarr.json"))) == large
    if large:
        next(path for path in site.workspace.folder.glob("cache/*/adjust/*/*/c/**/0") if path.is_file()).unlink()
    else:
        (path,) = site.workspace.folder.glob("cache/*/noise/value.pickle")
        path.write_bytes(path.read_bytes()[:-9] + b"123456789")
    assert flows.list_states(flows.call(kind, site, large=large, **named)) == cached(4 if large else 2)
    assert_same(site.workspace.run("2").result_path, wanted.run.result_path)


def test_other_content_or_settings_and_force_are_not_served_from_the_cache(new_site, flows, command):
    site = new_site
    attempts = [flows.call("run", site, writing="fails")]
    site.serve(site.records + 1)
    attempts.append(flows.call("run", site, writing="fails"))
    site.configure("[method]\nfill_gaps = true")
    attempts.append(flows.call("run", site, writing="fails"))
    attempts.append(flows.call("run", site, writing="fails", force=True))
    assert [flows.list_states(attempt) for attempt in attempts] == [cached(0, write="Failed")] * 4

    (cache,) = site.workspace.folder.glob("cache/*")
    own = cache.with_name("notes.txt")
    own.touch()
    assert "Would remove the cache" in command("prune", site.config, "--dry-run").stdout
    assert cache.exists()
    command("prune", site.config)
    assert list(own.parent.iterdir()) == [own]


def test_a_pull_is_tried_again_unless_the_fault_will_stay(site, flows, provider):
    provider.faults = [404] * 2
    flows.call("run", site, source=provider.url)
    assert "404" in flows.said
    assert provider.faults == [404]
    provider.faults = [503] * 5  # one more than a file has tries
    assert flows.list_states(flows.call("run", site, source=provider.url), ["pull"]) == ["Completed"]
    assert not provider.faults


def test_without_prefect_no_cache_is_written(new_site, monkeypatch):
    monkeypatch.delattr("homog.archive.workspace.cache.Cache.write")
    assert run_network(new_site.job()).computed
