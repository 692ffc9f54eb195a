"""What a command does before it calls a flow: find Prefect's server, or start the embedded one."""

from __future__ import annotations

import atexit
import logging
import os
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from homog.errors import HomogError, HomogWarning
from homog.sources.pull.addresses import redact

# Registered before Prefect's own exit handlers, so run after them: its last logs and events still find the server.
_at_exit = ExitStack()
atexit.register(_at_exit.close)


@contextmanager
def prefect_session(*, embedded: bool = True) -> Iterator[None]:
    """Flows called in here have a server that answers. Without `embedded`, it must be a lasting one."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if embedded and "PREFECT_LOGGING_LEVEL" not in os.environ:
        _quieten_prefect()
    if url := PREFECT_API_URL.value():
        _check_server(url)
        yield
    elif embedded:
        print("Starting Prefect's embedded server (set PREFECT_API_URL to use a running one)", file=sys.stderr)
        with temporary_settings({PREFECT_API_URL: _embedded_server()}):
            yield
    else:
        raise HomogError(
            "Schedules need a Prefect server. Start one with `prefect server start --host 127.0.0.1 --analytics-off`,"
            " and set PREFECT_API_URL=http://127.0.0.1:4200/api."
        )


def _quieten_prefect() -> None:
    """A command says a fault once. Prefect would say it four times more, and its server still gets all of that."""
    from prefect import flow  # noqa: F401  (sets up Prefect's logging)

    for handler in logging.getLogger().handlers:
        handler.addFilter(lambda record: not record.name.startswith(("prefect", "EventsWorker", "APILogWorker")))
    logging.getLogger("prefect._internal").setLevel(logging.CRITICAL)


def _check_server(url: str) -> None:
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            fault = client.api_healthcheck()
    except Exception as error:  # Prefect wraps whatever went wrong in several kinds of its own
        fault = error
    if fault:
        raise HomogError(
            f"No Prefect server answers at {redact(url)} ({type(fault).__name__}). Start it, or unset PREFECT_API_URL."
        )


def _embedded_server() -> str:
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    environment = os.environ | settings.to_environment_variables(exclude_unset=True)
    patience = settings.server.ephemeral.startup_timeout_seconds
    for name in ("NO_PROXY", "no_proxy"):
        os.environ[name] = ",".join(
            filter(None, [os.environ.get(name) or os.environ.get(name.swapcase()), "127.0.0.1"])
        )
    try:
        return _start(environment, patience)
    except HomogError as error:
        message = f"Prefect cannot use {settings.home}, so it will keep no record of this flow run. {error}"
        warnings.warn(message, HomogWarning, stacklevel=1)
    home = Path(_at_exit.enter_context(tempfile.TemporaryDirectory()))
    database = f"sqlite+aiosqlite:///{home / 'prefect.db'}"
    spare = {"PREFECT_HOME": str(home), "PREFECT_SERVER_DATABASE_CONNECTION_URL": database}
    return _start(os.environ | spare, patience)


def _start(environment: dict[str, str], patience: float) -> str:
    log = _at_exit.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
    server = subprocess.Popen(
        [sys.executable, "-P", "-m", "homog_flows.embedded"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        text=True,
        env=environment | {"PREFECT_UI_ENABLED": "0"},
        start_new_session=True,  # so that Ctrl-C leaves it to record the flow's end
    )
    _at_exit.callback(_stop, server)
    deadline = threading.Timer(patience, server.kill)
    deadline.daemon = True
    deadline.start()
    port = next((line.strip() for line in server.stdout or () if line.strip().isdigit()), None)
    deadline.cancel()
    if not port:
        log.seek(0)
        causes = [line.strip() for line in log if "Error" in line and not line.startswith(" ")]
        raise HomogError(f"Its embedded server did not start: {causes[-1] if causes else f'no answer in {patience} s'}")
    return f"http://127.0.0.1:{port}/api"


def _stop(server: subprocess.Popen[str]) -> None:
    with suppress(subprocess.TimeoutExpired):
        server.communicate(timeout=5)
    server.kill()
    server.wait()
