import errno
import gzip
import io
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from homog.archive import open_result
from homog.archive.workspace import Workspace
from homog.archive.workspace.inputs import read_inputs
from homog.config import load_job, parse_config
from homog.errors import HomogError
from homog.review.session import Review
from homog.service import reprocess_stations, run_network, update_network
from homog.sources.pull.store import sha256_of

WORK = {"run": run_network, "update": update_network, "reprocess": lambda job: reprocess_stations(job, ["USH00010384"])}


def assert_whole(workspace):
    assert workspace.latest()
    for run in workspace.runs():
        assert sha256_of(run.result_path) == run.result_sha256
        assert all(workspace.store.holds(file["sha256"]) for file in run.inputs)
    assert all(workspace.store.holds(file.name) for file in workspace.store.folder.iterdir())
    assert sorted(os.listdir(workspace.folder / "runs")) == workspace.run_ids()  # noqa: PTH208


def before_each_commit(monkeypatch, act):
    """Nothing outside scratch/ changes but by a rename, so these are all the moments that differ."""
    for real in (os.replace, os.rename):
        monkeypatch.setattr(os, real.__name__, lambda *paths, real=real: (act(), real(*paths))[1])


@pytest.mark.parametrize("work", WORK)
def test_whatever_a_kill_leaves_is_whole_and_the_next_attempt_finishes(site, monkeypatch, work):
    site.serve(site.records + 1)
    left = []
    with monkeypatch.context() as patch:
        folder = site.workspace.folder
        before_each_commit(patch, lambda: left.append(shutil.copytree(folder, site.folder / f"killed-{len(left)}")))
        wanted = open_result(WORK[work](site.job()).run.result_path)
    assert len(left) >= 4
    for folder in left:
        workspace = Workspace(folder)
        assert_whole(workspace)
        run = WORK[work](site.job(workspace=folder)).run
        assert workspace.latest() == run
        assert open_result(run.result_path).tmax.equals(wanted.tmax)
        assert not any(workspace.scratch.iterdir())


def test_a_living_process_keeps_others_out_and_a_dead_one_does_not(site, command):
    script = "import sys, filelock; lock = filelock.FileLock(sys.argv[1]); lock.acquire(); print(flush=True); input()"
    arguments = [sys.executable, "-c", script, site.workspace.folder / "lock"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        for line in (["run", site.config], ["reprocess", site.config, site.ids[0]], ["prune", site.config]):
            with pytest.raises(HomogError, match="is in use by"):
                command(*line)
        assert "latest" in command("status", site.config).stdout
        holder.kill()
    assert run_network(site.job()).run == site.workspace.latest()


@pytest.mark.parametrize("work", WORK)
@pytest.mark.parametrize("room", [100, 40_000], ids=["pulling", "writing the result"])
def test_a_write_that_the_system_refuses_is_told_and_leaves_nothing(site, work, room):
    site.serve(site.records + 0.5)
    WORK[work](site.job())  # so that the limit meets no compiler's cache
    site.serve(site.records + 1)
    runs, limits = site.workspace.runs(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(HomogError, match=r"workspace.*(File too large|disk may be full)"):
            WORK[work](site.job())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert site.workspace.runs() == runs
    assert_whole(site.workspace)
    assert not any(site.workspace.scratch.iterdir())


def test_a_disk_that_fills_before_the_pointer_moves_keeps_the_latest_run(site, monkeypatch):
    first, real = site.workspace.latest(), os.replace

    def full(source, target):
        if Path(target).name == "latest.json":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(source, target)

    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(HomogError, match="No space left on device"):
        run_network(site.job(), force=True)
    assert site.workspace.latest() == first


def test_a_workspace_that_cannot_be_made_is_told(site, command):
    with pytest.raises(HomogError, match="Cannot write to the workspace"):
        command("run", site.config, "--workspace", site.config / "inside")


def test_somebodys_own_folders_are_not_taken_over(new_site):
    own = new_site.folder / "workspace" / "inputs" / "precious.csv"
    own.parent.mkdir(parents=True)
    own.touch()
    with pytest.raises(HomogError, match="not a homog workspace"):
        run_network(new_site.job())
    assert own.exists()


def archive_of(name, content=b"", size=None):
    member = tarfile.TarInfo(name)
    member.size = size or len(content)
    return gzip.compress(member.tobuf() + content.ljust(10240, b"\0"))


def with_a_malformed_line(archive):
    with tarfile.open(fileobj=io.BytesIO(archive)) as members:
        member = members.next()
        lines = members.extractfile(member).readlines()
    lines[2] = lines[2][:19] + b"x" + lines[2][20:]
    return archive_of(member.name, b"".join(lines))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda archive: archive[: len(archive) // 2], "cut short"),
        (lambda archive: b"", "empty"),
        (with_a_malformed_line, r"raw\.tmax, line 3"),
        (lambda archive: archive_of("../USH00010084.raw.tmax", b"x"), "outside the archive"),
        (lambda archive: archive_of("USH00010084.raw.tmax", size=8 * 10**9), "limit"),
    ],
)
def test_a_bad_file_is_named_by_its_address_and_harms_nothing(site, spoil, cause):
    runs = site.workspace.runs()
    site.archive.write_bytes(spoil(site.archive.read_bytes()))
    with pytest.raises(HomogError, match=f"^{site.archive}.*{cause}"):
        run_network(site.job())
    assert site.workspace.runs() == runs


def test_a_latitude_of_200_is_named_with_its_line(site):
    places = site.archive.with_name("ushcn-v2.5-stations.txt")
    text = places.read_text()
    places.write_text(text[:12] + "200.0000" + text[20:])
    with pytest.raises(HomogError, match=f"^{places}, line 1.*200"):
        run_network(site.job())


def test_a_missing_source_is_told_and_recorded_before_prefect_starts(new_site, command):
    with pytest.raises(HomogError, match="nowhere is not a folder"):
        command("run", new_site.config, "--source", new_site.folder / "nowhere")
    assert "nowhere is not a folder" in command("status", new_site.config).stdout


def test_an_inputs_name_cannot_lead_out_of_its_folder(site):
    run = site.workspace.latest()
    with pytest.raises(HomogError, match="leads out"):
        read_inputs(site.job().config, [run.inputs[0] | {"name": "../x"}], site.workspace.input_path)


@pytest.mark.parametrize("name", ["run", "status", "prune"])
def test_a_newer_workspace_is_refused(site, command, name):
    (site.folder / "workspace" / "workspace.json").write_text('{"format_version": 99}')
    with pytest.raises(HomogError, match="format version 99"):
        command(name, site.config)


def test_a_workspace_of_format_version_1_opens(tmp_path, command):
    workspace = Workspace(shutil.copytree(Path(__file__).parent / "workspace-v1", tmp_path / "old"))
    assert_whole(workspace)
    full, reprocessed = workspace.chain(workspace.latest())
    states = [
        (run["state"], run["releases"]) for run in json.loads(command("status", workspace.folder, "--json").stdout)
    ]
    assert states == [("good", ["releases/v1"]), ("latest", [])]
    assert reprocessed.decisions[0].action == "force"
    assert "added: force" in command("diff", 1, 2, "--workspace", workspace.folder).stdout
    records = read_inputs(parse_config(full.config), full.inputs, workspace.input_path)
    assert records.tavg.equals(open_result(full.result_path).tavg_raw.drop_vars("station"))

    config = tmp_path / "old.toml"
    config.write_text('workspace = "old"\n[source]\nprovider = "simulated"\nstations = 5\nyears = 10')
    assert f"Since run {reprocessed.id}" in run_network(load_job(config), force=True).summary
    assert workspace.read_json("workspace.json", {}) == {"format_version": 2}


def test_a_workspace_of_format_version_2_opens_and_can_be_updated_and_reviewed(tmp_path, command):
    shutil.unpack_archive(Path(__file__).parent / "workspace-v2.zip", tmp_path)
    job, workspace = load_job(tmp_path / "net.toml"), Workspace(tmp_path / "workspace")
    assert_whole(workspace)
    _, updated, latest = workspace.chain(workspace.latest())
    assert [departure.text() for departure in updated.departures] == ["SIM00000001 tavg: +2.84 degC since 2024-05"]
    assert latest.decisions == job.decisions
    assert "failed: records/values.csv: the file is empty" in command("status", job.path, "--check").stdout
    review = Review(job)
    assert [(row["date"], "new" in row["why"]) for row in review.overview()["breaks"]] == [("2024-05", False)]
    review.undo(job.decisions[1].model_dump())
    assert review.station("tavg", "SIM00000001")["redone"]

    (tmp_path / "records").mkdir()
    for file in latest.inputs:
        shutil.copyfile(workspace.input_path(file["sha256"]), tmp_path / file["name"])
    with (tmp_path / "records/values.csv").open("a") as values:
        values.write("SIM00000001,2025,1,0.0\n")
    old, new = (open_result(run.result_path) for run in (latest, update_network(job).run))
    assert new.tavg[:, :-1].equals(old.tavg)
    assert float(new.tavg[1, -1]) == pytest.approx(-2.8, abs=0.5)


@pytest.mark.parametrize("writer", ["homog.report.write_report", "homog.products.configured.write_product"])
def test_a_run_whose_report_or_products_fail_is_not_the_latest(site, monkeypatch, writer):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    first = site.workspace.latest()
    site.serve(site.records + 0.5)
    site.configure('[products]\ntrends = ["all"]', top="report = true")
    with monkeypatch.context() as patch:
        patch.setattr(writer, fail)
        with pytest.raises(HomogError, match="No space left"):
            run_network(site.job())
    assert site.workspace.latest() == first
    outcome = run_network(site.job())
    assert not outcome.computed
    assert site.workspace.latest() == outcome.run != first
    assert (site.workspace.products_folder(outcome.run) / "trends_all.csv").is_file()


STOPPED_RUN = """
import os, pkgutil, signal, sys
from homog.config import load_job
from homog.service import run_network

owner, name, number, config = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)
if name:
    setattr(pkgutil.resolve_name(owner), name, lambda *_, **__: (os.kill(os.getpid(), int(number)), signal.pause()))
run_network(load_job(config))
"""


@pytest.mark.parametrize(
    ("owner", "name", "stop"),
    [
        ("homog.sources.pull.store:Store", "holds", signal.SIGKILL),
        ("homog.sources.records", "places_of", signal.SIGKILL),
        ("homog.sources.records", "places_of", signal.SIGINT),
        ("homog.routine.work:Work", "_judge", signal.SIGTERM),
    ],
)
def test_the_next_run_clears_all_that_a_stopped_one_left(site, owner, name, stop):
    def list_files():
        return {path for path in site.folder.rglob("*") if path.suffix != ".jsonl"}

    def run(name):
        line = [sys.executable, "-c", STOPPED_RUN, owner, name, str(int(stop)), site.config]
        return subprocess.run(line, env=os.environ | {"TMPDIR": str(site.folder / "tmp")}, check=False).returncode

    (site.folder / "tmp").mkdir()
    before, archive = list_files(), site.archive.read_bytes()
    site.serve(site.records + 1)
    assert run(name) == -stop
    assert list_files() > before
    site.archive.write_bytes(archive)
    assert run("") == 0
    assert list_files() == before


def test_downloads_outlast_a_failed_pull_but_not_one_that_does_without_them(site, provider):
    archive = site.archive.read_bytes()
    site.archive.write_bytes(archive_of("USH00010084.raw.tmax", b"x"))
    download = site.workspace.input_path(sha256_of(site.archive))
    site.configure(address=provider.url)
    with pytest.raises(HomogError, match=r"raw\.tmax"):
        run_network(site.job())
    provider.faults = [403]
    with pytest.raises(HomogError, match="403"):
        run_network(site.job())
    assert download.exists()
    site.archive.write_bytes(archive)
    site.configure()
    run_network(site.job())
    assert not download.exists()
    assert_whole(site.workspace)
