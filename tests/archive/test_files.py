import errno
import subprocess
import sys

import pytest

from homog.archive import files

WRITER = """
import pathlib, sys
from homog.archive import files

with getattr(files, sys.argv[1])(pathlib.Path(sys.argv[2])) as partial:
    print(partial.name, flush=True)
    input()
"""


def write(path):
    with files.atomic_path(path) as partial:
        partial.write_text("whole")


@pytest.mark.parametrize("writer", ["atomic_path", "adding_files"])
def test_a_partial_output_stays_while_its_writer_lives_and_no_longer(tmp_path, writer):
    line = [sys.executable, "-c", WRITER, writer, tmp_path / "first"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        partial = tmp_path / process.stdout.readline().strip()
        write(tmp_path / "second")
        assert partial.exists()
        process.kill()
    write(tmp_path / "second")
    assert list(tmp_path.iterdir()) == [tmp_path / "second"]


def test_a_file_system_without_locks_takes_outputs(tmp_path, monkeypatch):
    def refuse(lock):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(files, "FileLock", refuse)
    write(tmp_path / "out")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]
