import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real provider files."""
    folder = os.environ.get("HOMOG_TEST_DATA")
    if not folder:
        pytest.skip("HOMOG_TEST_DATA does not name a folder of real provider files")
    return Path(folder)


@pytest.fixture(scope="session")
def homog_command():
    """Run `homog` as a user does, in a process of its own."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "homog", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=False, **options)

    return run
