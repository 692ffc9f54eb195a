import errno
import re
from pathlib import Path

import pytest

from homog import HomogError, write_result
from homog.report import write_report
from homog.simulate import Scenario, simulate_network


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_prints_the_index(temperature, homog_command, tmp_path):
    write_result(temperature, tmp_path / "result.nc")
    done = homog_command("report", "result.nc", "-o", "new/site", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    index = (tmp_path / done.stdout.strip()).read_text(encoding="utf-8")
    assert Path(done.stdout.strip()) == Path("new/site/index.html")
    assert all(part in index for part in ("The result was written at", "abc123", "numpy", "min_months"))


def test_the_command_explains_a_file_that_is_no_result(homog_command, tmp_path):
    (tmp_path / "notes.nc").write_text("notes")
    done = homog_command("report", "notes.nc", "-o", "site", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("Error: notes.nc: cannot be read")
    assert not (tmp_path / "site").exists()


def test_no_file_is_named_by_a_users_text_and_none_holds_a_password(site):
    for name, content in contents(site.parent).items():
        assert re.fullmatch(r"index\.html|homog-report/[a-z]+-[0-9a-f]+\.(js|css)", name)
        assert b"secret" not in content


def test_a_new_report_replaces_the_old_one_and_nothing_else(site, temperature, bare, tmp_path):
    write_report(bare, tmp_path)
    own = {"notes.txt": b"mine", "homog-report/stations-mine.js": b"mine too"}
    for name, content in own.items():
        (tmp_path / name).write_bytes(content)
    write_report(temperature, tmp_path)
    assert contents(tmp_path) == contents(site.parent) | own


def test_someone_elses_index_is_kept(bare, tmp_path):
    (tmp_path / "index.html").write_bytes(b"my home page")
    with pytest.raises(HomogError, match="not a homog report"):
        write_report(bare, tmp_path)
    with pytest.raises(HomogError, match="needs a folder"):
        write_report(bare, tmp_path / "index.html")
    assert contents(tmp_path) == {"index.html": b"my home page"}


def test_a_full_disk_leaves_the_earlier_report_whole(temperature, bare, tmp_path, monkeypatch):
    write_report(bare, tmp_path)
    before, write = contents(tmp_path), Path.write_bytes

    def fill_up(path, content):
        write(path, content)
        if path.name.startswith("network"):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(HomogError, match="No space left"):
        write_report(temperature, tmp_path)
    assert contents(tmp_path) == before


def test_records_are_not_a_result(tmp_path):
    with pytest.raises(HomogError, match="Expected a result"):
        write_report(simulate_network(Scenario(stations=3, years=10)).records, tmp_path)


def test_the_first_page_says_what_was_found_without_a_script(temperature, site):
    text = " ".join(site.read_text(encoding="utf-8").replace("\u2212", "-").split())
    name = temperature.attrs["variables"]
    assert f"{temperature.sizes['breakpoint']} artificial step" in text
    assert f"{float(temperature[f'{name}_trend']):+.2f} °C a century from" in text
    assert f"against {float(temperature[f'{name}_trend_raw']):+.2f} in the raw records" in text
    assert all(words in text for words in ("the annual normals of", "leave the trend unsure by"))
