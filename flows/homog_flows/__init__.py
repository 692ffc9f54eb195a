"""The Prefect flows. Prefect reads its settings when it is imported, so its defaults are set here, first."""

import logging
import os

from homog.errors import HomogError

_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}


def _without_needless_traceback(record: logging.LogRecord) -> bool:
    """A fault that the user can mend is told by its message."""
    if record.exc_info and isinstance(record.exc_info[1], HomogError | OSError | KeyboardInterrupt):
        record.exc_info = None
    return True


for _name, _value in _DEFAULTS.items():
    os.environ.setdefault(_name, _value)
for _name in ("prefect.flow_runs", "prefect.task_runs", "prefect.engine"):
    logging.getLogger(_name).addFilter(_without_needless_traceback)
