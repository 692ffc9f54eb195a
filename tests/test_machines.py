"""homog on machines that are not the developer's: plain installs, read-only ones, narrow encodings, Windows."""

import ast
import os
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from homog import HomogError, compiling
from homog.archive import files

ROOT = Path(__file__).parents[1]


def test_a_plain_install_has_all_that_homog_imports():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    installed, waiting = set(), [Requirement(one) for one in wanted]
    while waiting:
        one = waiting.pop()
        if (key := (canonicalize_name(one.name), *sorted(one.extras))) not in installed:
            installed.add(key)
            needs = map(Requirement, requires(one.name) or ())
            extras = [{"extra": extra} for extra in ("", *one.extras)]
            waiting += [need for need in needs if not need.marker or any(map(need.marker.evaluate, extras))]
    plain = {name for name, *_ in installed}
    imported = {"aiohttp"}  # which fsspec imports for an https address
    for path in [*ROOT.glob("homog/**/*.py"), *ROOT.glob("flows/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    owners = packages_distributions()
    foreign = imported - {"homog", "homog_flows", *sys.stdlib_module_names}
    assert {name for name in foreign if plain.isdisjoint(map(canonicalize_name, owners[name]))} == set()


def test_kernels_run_where_they_cannot_be_kept(monkeypatch):
    njit = numba.njit

    def without_a_folder(cache=False, **options):
        def compiled(function):
            if cache:
                raise RuntimeError("cannot cache function: no locator available")
            return njit(**options)(function)

        return compiled

    monkeypatch.setattr(numba, "njit", without_a_folder)
    monkeypatch.setattr(compiling._Announcer, "notice", "")
    assert compiling.cached_compiler()(lambda x: x + 1)(1) == 2
    assert "NUMBA_CACHE_DIR" in compiling._Announcer.notice


def test_no_output_fails_on_a_character(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("station,date,tmax\nŁódź,1950-01,1\n".encode())
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-m", "homog", "inspect", path], capture_output=True, env=environment)
    assert (done.returncode, rb"\u0141" + b"\xf3d" in done.stdout) == (0, True)


def test_running_out_of_memory_is_a_plain_message():
    code = "from homog.cli import main; main.cli = lambda: bytearray(2**60); main.main()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.startswith("Error: there is not enough memory")


def test_no_file_is_replaced_by_an_empty_one(tmp_path):
    (path := tmp_path / "München.nc").write_text("old")
    with pytest.raises(HomogError, match="nothing arrived"), files.atomic_path(path) as partial:
        assert partial.name.isascii()
    assert (path.read_text(), len(list(tmp_path.iterdir()))) == ("old", 1)


def test_a_result_opens_without_showing_its_path_to_the_library(monkeypatch):
    from homog import netcdf_names
    from homog.archive.result import netcdf

    path = ROOT / "tests/archive/formats/result-v1.nc"
    usual = netcdf.open_result(path)
    for module in (netcdf_names, netcdf):
        monkeypatch.setattr(module, "garbled_by_netcdf", lambda path: True)
    with netcdf.open_result(path, lazy=True) as opened:
        assert opened.identical(usual)
