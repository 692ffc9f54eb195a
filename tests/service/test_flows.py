"""The commands as a user runs them, against real Prefect servers."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import psutil
import pytest

from homog.archive import open_result, provenance_of
from homog.archive.workspace.attempts import attempts_of


def ask(server, what, **query):
    return httpx.post(f"{server['PREFECT_API_URL']}/{what}/filter", json=query, trust_env=False, timeout=60).json()


def wait_for(condition, process=None):
    deadline = time.monotonic() + 400
    while not (found := condition()):
        if time.monotonic() > deadline or (process and process.poll() is not None):
            pytest.fail("It did not come to pass")
        time.sleep(0.2)
    return found


@contextmanager
def started(*arguments, env):
    with subprocess.Popen([sys.executable, "-m", "homog", *map(str, arguments)], env=env) as process:
        try:
            yield process
        finally:
            process.kill()


def with_credentials(url):
    return url.replace("//", "//me:SECRET@") + "?token=SECRET"


def assert_prefect_holds_no_secret(server):
    for what in ("deployments", "flow_runs", "task_runs", "logs", "artifacts"):
        assert "SECRET" not in str(ask(server, what))


def test_reprocess_is_a_flow_with_a_summary_and_without_credentials(site, provider, prefect_server, homog_command):
    source = with_credentials(provider.url)
    site.decide({"station": site.ids[0], "action": "force", "date": "2010-01", "reason": "Moved"})
    done = homog_command("reprocess", site.config, "--decided", "--source", source, env=prefect_server)
    assert done.returncode == 0, done.stderr
    run = site.workspace.latest()
    assert done.stdout == f"{run.result_path}\n"
    assert f"{site.ids[0]} reprocessed from run {run.parent}" in done.stderr
    assert "SECRET" in provider.requests[-1][0]
    assert "SECRET" not in done.stderr

    assert provenance_of(open_result(run.result_path))["run"]["flow_run_id"] == run.flow_run_id
    (artifact,) = ask(prefect_server, "artifacts", artifacts={"flow_run_id": {"any_": [run.flow_run_id]}})
    assert f"Since run {run.parent}" in artifact["data"]
    this_run = {"id": {"any_": [run.flow_run_id]}}
    assert ask(prefect_server, "flow_runs", flow_runs=this_run)[0]["name"].startswith("net ")
    assert_prefect_holds_no_secret(prefect_server)


def test_a_fault_in_a_flow_is_told_once(site, prefect_server, homog_command):
    site.archive.write_bytes(site.archive.read_bytes()[:999])
    done = homog_command("run", site.config, env=prefect_server)
    assert (done.returncode, done.stdout) == (1, "")
    assert [attempt.state for attempt in attempts_of(site.workspace)] == ["done", "failed"]
    assert done.stderr.count("cut short") == 1
    assert "Traceback" not in done.stderr


def test_a_killed_update_takes_its_embedded_server_along_and_the_next_finishes(site, provider, homog_command):
    alone = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    alone["PREFECT_HOME"] = str(site.folder / "prefect")
    first = site.workspace.latest()
    site.serve(site.records + 1)
    provider.faults = ["stall"] * 4
    with started("update", site.config, "--source", provider.url, env=alone) as process:
        wait_for(lambda: len(provider.faults) < 4, process)
        (server,) = psutil.Process(process.pid).children()
    wait_for(lambda: not server.is_running() or server.status() == psutil.STATUS_ZOMBIE)
    assert site.workspace.latest() == first

    assert attempts_of(site.workspace)[-1].cause == "Its process died at the stage 'Pulling'."

    done = homog_command("update", site.config, env=alone)
    assert done.returncode == 0, done.stderr
    assert done.stdout == f"{site.workspace.run('2').result_path}\n"
    assert "Traceback" not in done.stderr
    assert "Warning" not in done.stderr


def test_a_schedule_fires(new_site, provider, prefect_server):
    new_site.configure('[schedule]\ncron = "* * * * *"\nupdate_cron = "0 0 29 2 *"\ntimezone = "Europe/Berlin"')
    environment = prefect_server | {"PREFECT_RUNNER_POLL_FREQUENCY": "2"}
    with started("serve", new_site.config, "--source", with_credentials(provider.url), env=environment) as process:
        run = wait_for(new_site.workspace.latest, process)
        finished = {"id": {"any_": [run.flow_run_id]}, "state": {"type": {"any_": ["COMPLETED"]}}}
        (flow_run,) = wait_for(lambda: ask(prefect_server, "flow_runs", flow_runs=finished), process)
        process.send_signal(signal.SIGINT)
        process.wait(60)
    assert flow_run["auto_scheduled"]
    assert "SECRET" in provider.requests[-1][0]
    deployments = {d["entrypoint"].rpartition(".")[2]: d["schedules"] for d in ask(prefect_server, "deployments")}
    assert deployments["reprocess_flow"] == []
    assert deployments["update_flow"][0]["schedule"]["cron"] == "0 0 29 2 *"
    assert deployments["run_flow"][0]["schedule"]["timezone"] == "Europe/Berlin"
    assert_prefect_holds_no_secret(prefect_server)
