import json
import shutil
import socket
from pathlib import Path

import bagit
import httpx
import netCDF4
import pandas as pd
import pytest
from prov.model import ProvActivity, ProvDocument, ProvUsage

from homog import HomogError, HomogWarning, open_result, write_result
from homog.archive import provenance_of
from homog.archive.release.bag import seal
from homog.archive.release.target import Target
from homog.archive.result.conformity import cf_findings
from homog.service import update_network


@pytest.fixture
def release(site, tmp_path):
    return Path(site.publish().address)


def reseal(folder):
    """What someone does who changes a release and covers the traces."""
    seal(folder, {})
    return folder.rename(folder.with_name("copy"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_runs_a_flow_and_prints_a_whole_release(site, homog_command, prefect_server):
    ended = homog_command("publish", site.config, "--to", site.releases, env=prefect_server)
    assert ended.returncode == 0, ended.stderr
    release = Path(ended.stdout.splitlines()[-1])
    assert list(site.releases.iterdir()) == [release]
    bagit.Bag(str(release)).validate()
    expected = """net.nc tables/tavg.csv tables/tavg_raw.csv tables/breaks.csv tables/stations.csv ghcnm/tavg.dat
    ghcnm/tavg.inv report/index.html config.json decisions.json prov.json datacite.json CITATION.txt LICENSE.txt
    CHANGES.txt README.txt"""
    assert [name for name in expected.split() if not (release / "data" / name).is_file()] == []
    assert site.workspace.pins() == {site.workspace.latest().id: [str(release)]}
    query = {"flows": {"name": {"any_": ["homog-publish"]}}}
    runs = httpx.post(f"{prefect_server['PREFECT_API_URL']}/flow_runs/filter", json=query, trust_env=False).json()
    assert [run["state_type"] for run in runs if run["parameters"]["config"] == str(site.config)] == ["COMPLETED"]


def test_a_release_holds_the_runs_values_and_says_who_made_it(site, release):
    data = release / "data"
    released = open_result(data / "net.nc")
    assert released.equals(open_result(site.workspace.latest().result_path))
    assert (released.attrs["license"], released.attrs["product_version"]) == ("CC0-1.0", "1")
    assert [path.read_bytes() for path in data.glob("inputs/*/records/values.csv")] == [site.values.read_bytes()]
    datacite = json.loads((data / "datacite.json").read_text())
    assert (datacite["doi"], datacite["publisher"]) == ("10.5072/example", {"name": "A data centre"})
    assert datacite["creators"][1] == {
        "name": "Doe, J.",
        "nameType": "Personal",
        "affiliation": [{"name": "A university"}],
    }
    assert (data / "CITATION.txt").read_text() == (
        f"A weather service; Doe, J. ({datacite['publicationYear']}): Eight simulated stations. Version 1."
        " A data centre. (dataset). https://doi.org/10.5072/example\n"
    )
    assert "CC0-1.0" in (data / "LICENSE.txt").read_text()
    document = ProvDocument.deserialize(str(data / "prov.json"))
    assert (len(list(document.get_records(ProvActivity))), len(list(document.get_records(ProvUsage)))) == (2, 3)


def test_a_run_is_released_once_and_a_later_one_says_what_changed(site, release, command):
    before = contents(release)
    assert site.publish()[::2] == (str(release), False)
    site.revise_and_reprocess()
    second = site.publish()
    assert (second.record.version, second.record.previous) == (2, release.name)
    assert contents(release) == before
    changes = Path(second.address, "data/CHANGES.txt").read_text()
    for part in (f"{site.station} reprocessed", "values.csv revised", "A new screen", f"gained {site.station} 2015-01"):
        assert part in changes
    listed = command("publish", site.config, "--to", site.releases, "--list").stdout.splitlines()
    assert [line.split()[-1] for line in listed] == [str(release), second.address]


def test_a_damaged_release_neither_stops_the_next_nor_gives_up_its_number(site, release):
    (release / "data/net.nc").write_bytes(b"rot")
    site.run()
    with pytest.warns(HomogWarning, match="not compared"):
        second = Path(site.publish().address)
    (second / "bagit.txt").unlink()
    with pytest.warns(HomogWarning):
        assert site.publish().record.version == 3
    assert (second / "data/net.nc").exists()


def test_a_reprocessed_release_is_reproduced_from_itself_alone(site, command, tmp_path, monkeypatch):
    site.revise_and_reprocess()
    release = shutil.move(site.publish().address, tmp_path / "elsewhere")
    shutil.rmtree(site.folder)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it used the network"))
    assert "in 2 runs: the values agree exactly" in command("verify", release, "--reproduce").stdout


def test_values_that_do_not_follow_from_the_inputs_are_found(release, command):
    result = open_result(release / "data/net.nc")
    result["tavg"].values[3, 14] = 77
    result.attrs["versions"] = "{}"
    write_result(result, release / "data/net.nc")
    forged = reseal(release)
    assert command("verify", forged).exit_code == 0
    with pytest.raises(HomogError, match=r"tavg differs in 1 values, first at station SIM00000003 \d+-03-01: 77.0"):
        command("verify", forged, "--reproduce")


def test_verify_names_each_changed_missing_and_added_file(release, command, tmp_path):
    assert "files are intact" in command("verify", release).stdout
    harms = {
        "data/tables/tavg.csv has changed": lambda f: (f / "data/tables/tavg.csv").write_text("other"),
        "bag-info.txt has changed": lambda f: (f / "bag-info.txt").write_text("Source-Organization: Another\n"),
        "data/net.nc is missing": lambda f: (f / "data/net.nc").unlink(),
        "data/more.txt was added": lambda f: (f / "data/more.txt").touch(),
        "has no tagmanifest": lambda f: (f / "tagmanifest-sha256.txt").unlink(),
        "has no hash": lambda f: (f / "tagmanifest-sha256.txt").write_text(""),
        "not as it was published": lambda f: (f / "bagit.txt").write_bytes(b"\xff\xfe"),
        "not the ones that its folder was named after": lambda f: seal(f, {}),
    }
    for number, (cause, harm) in enumerate(harms.items()):
        copy = shutil.copytree(release, tmp_path / str(number) / release.name)
        harm(copy)
        with pytest.raises(HomogError, match=cause):
            command("verify", copy)
    with pytest.raises(HomogError, match=f"such as {release.name}"):
        command("verify", release.parent)


def test_a_newer_release_is_refused(site, release, command):
    record = release / "data/release.json"
    record.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(HomogError, match=r"format version 99.*Upgrade"):
        site.publish()
    with pytest.raises(HomogError, match=r"format version 99.*Upgrade"):
        command("verify", reseal(release))


def test_a_record_cannot_point_outside_its_release(release, command, site):
    record = json.loads((release / "data/release.json").read_text())
    record["input_paths"] = dict.fromkeys(record["input_paths"], "../../../records/values.csv")
    (release / "data/release.json").write_text(json.dumps(record))
    with pytest.raises(HomogError, match="not a file of the release"):
        command("verify", reseal(release), "--reproduce")


def test_missing_fields_and_missing_runs_are_named_before_prefect_starts(site, command):
    with pytest.raises(HomogError, match="no good run yet"):
        command("publish", site.config, "--to", site.releases, "--workspace", site.folder / "other")
    lines = site.config.read_text().splitlines()
    site.config.write_text("\n".join(line for line in lines if not line.startswith(("creators", "licence"))))
    with pytest.raises(HomogError, match=r"net\.toml: a release needs creators, licence in the table \[publication\]"):
        command("publish", site.config, "--to", site.releases)
    assert not site.releases.exists()


def test_a_result_that_breaks_cf_is_not_published(site, monkeypatch):
    def spoil_and_check(path):
        with netCDF4.Dataset(path, "a") as file:
            file["tavg"].units = "m"
        return cf_findings(path)

    monkeypatch.setattr("homog.archive.release.contents.cf_findings", spoil_and_check)
    with pytest.raises(HomogError, match=r"(?s)does not pass cf:1\.11.*tavg"):
        site.publish()
    assert list(site.releases.iterdir()) == []


@pytest.mark.parametrize("victim", ["runs/*/result.nc", "inputs/*"])
def test_a_damaged_workspace_is_not_published(site, victim):
    with next(site.workspace.folder.glob(victim)).open("ab") as file:
        file.write(b"\n")
    with pytest.raises(HomogError, match=r"is missing or .* Make a new run"):
        site.publish()
    assert Target(site.releases).releases("net") == []


def test_no_local_path_or_secret_is_released(site, command):
    config = site.config.read_text().replace('"records/', f'"{site.folder}/records/')
    config = config.replace('"workspace"', f'"{site.workspace.folder}"')
    site.config.write_text(config + 'licence_url = "https://ann:hunter2@127.0.0.1/terms"\n')
    site.decide("2010-06", reason="See https://127.0.0.1/ticket?token=xyzzy")
    site.run()
    release = Path(site.publish().address)
    texts = [json.dumps(provenance_of(open_result(release / "data/net.nc"))).encode(), *contents(release).values()]
    for secret in (site.folder.parent.name, "hunter2", "xyzzy"):
        assert not any(secret.encode() in text for text in texts), secret
    assert "agree exactly" in command("verify", release, "--reproduce").stdout


def test_a_chain_of_updates_is_released_and_reproduced(site, command):
    values = pd.read_csv(site.values)
    last_year = values[values["year"] == values["year"].max()].assign(year=lambda rows: rows["year"] + 1)
    for months in (1, 2):
        pd.concat([values, last_year[last_year["month"] <= months]]).to_csv(site.values, index=False)
        update_network(site.job)
    site.revise_and_reprocess()
    release = site.publish()
    assert [step.kind for step in release.record.runs] == ["full", "update", "update", "reprocess"]
    assert "exactly" in command("verify", release.address, "--reproduce").output


def test_publishing_tells_of_a_newer_held_run_and_refuses_the_placeholder(site, command):
    good = site.workspace.latest()
    pd.read_csv(site.values).query("year < 2024").to_csv(site.values, index=False)
    held = update_network(site.job).run
    with pytest.warns(HomogWarning, match=f"newer run {held.id} is held, so the release is of run {good.id}"):
        site.publish()
    site.config.write_text(site.config.read_text().replace("A weather service", "The homog project"))
    with pytest.raises(HomogError, match="the template's placeholder"):
        command("publish", site.config, "--to", site.releases)


def test_a_config_asks_for_products_and_a_release_holds_them(site):
    site.config.write_text(site.config.read_text() + '[products]\nnormals = ["2001-2020"]\ntrends = ["all"]\n')
    made = site.workspace.products_folder(site.run())
    released = Path(site.publish().address, "data", "products")
    for name in ("normals_2001-2020.csv", "trends_all.csv", "trends_network_all.csv"):
        assert (made / name).read_bytes() == (released / name).read_bytes()
    assert all(str(site.folder) not in path.read_text() for path in released.iterdir())
    site.config.write_text(site.config.read_text() + "indices = true\n")
    with pytest.raises(HomogError, match=r"\[products\] cannot be made: The indices need daily"):
        site.run()
