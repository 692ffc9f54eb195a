import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import settings

from homog import Method, homogenize
from homog.cli.main import cli
from homog.schema import make_records
from homog.simulate import Scenario, simulate_network

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Files that wait on servers go first, then those with real data, so that no worker is left alone at the end."""
    rank = {}
    for item in items:
        needs = getattr(item, "fixturenames", ())
        rank[item.path] = min(rank.get(item.path, 2), 0 if "prefect_server" in needs else 2 - ("real_data" in needs))
    items.sort(key=lambda item: rank[item.path])


@pytest.fixture(scope="session")
def real_data():
    """The folder of real provider files."""
    folder = os.environ.get("HOMOG_TEST_DATA")
    if not folder:
        pytest.skip("HOMOG_TEST_DATA does not name a folder of real provider files")
    return Path(folder)


@pytest.fixture(scope="session")
def daily_weather():
    """Sound daily records of seven close stations, a to g. The last two read a day late. Change only a copy."""
    days, random = pd.date_range("1991-01-01", "2010-12-31"), np.random.default_rng(0)
    shape = 7, len(days)

    def regional(size):
        series = np.convolve(random.normal(size=len(days) + 9), 0.6 ** np.arange(9), "valid") * 0.8 * size
        return np.array([series[1:]] * 5 + [series[:-1]] * 2)

    mean = 10 - 11 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365.25) + regional(4)
    half_range = 6 + regional(0.7)
    wetness = regional(1) + random.normal(0, 0.3, shape) - 0.3
    values = {
        "tmax": mean + half_range + random.normal(0, 0.7, shape),
        "tmin": mean - half_range + random.normal(0, 0.7, shape),
        "prcp": 10 * np.maximum(wetness, 0) ** 1.7,
    }
    rounded = {name: series.round(1) for name, series in values.items()}
    return make_records(list("abcdefg"), days, rounded, frequency="daily", lat=45 + np.arange(7) / 10, lon=0)


@pytest.fixture(scope="session")
def frozen():
    """For a variable: records to 2024, and their result to 2019 with its method."""

    def make(variable):
        scenario = Scenario(stations=12, years=35, variable=variable, short_records=0, gaps=0, breaks_per_century=0)
        records = simulate_network(scenario, seed=3).records
        before_1998 = records[variable].values[0, :96]
        before_1998[:] = before_1998 * 1.6 if variable == "prcp" else before_1998 + 1.5
        records[variable].values[0, 40] = float("nan")
        method = Method(ensemble=2, fill_gaps=True)
        return records, homogenize(records.sel(time=slice("2019")), method=method), method

    made = {variable: make(variable) for variable in ("tavg", "prcp")}
    return lambda variable="tavg": (made[variable][0].copy(deep=True), *made[variable][1:])


@pytest.fixture(scope="session")
def command():
    """Run a command in this process; its HomogError comes through."""
    return lambda *arguments: CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="session")
def homog_command():
    """Run `homog` as a user does, in a process of its own."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "homog", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=False, **options)

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium")
    if not chromium:
        pytest.skip("there is no chromium on PATH")
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox does not start for root
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=flags, chromium_sandbox=not is_root)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """One real Prefect server on the loopback address. Gives the environment for commands that are to use it."""
    home = tmp_path_factory.mktemp("prefect")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}/api"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")} | {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": url,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "5",
    }
    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--no-ui",
    ]
    with (home / "server.log").open("w") as log:
        server = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + 300
        while server.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
                break
            time.sleep(0.25)
        else:
            pytest.fail(f"Prefect's server did not start:\n{(home / 'server.log').read_text()}")
        yield environment
    finally:
        server.terminate()
        with suppress(subprocess.TimeoutExpired):
            server.wait(15)
        server.kill()
