"""Reprocessing of single stations."""

from prefect import flow

from homog.config import load_job
from homog.service import reprocess_stations
from homog_flows.observer import FlowObserver


@flow(name="homog-reprocess")
def reprocess_flow(
    config: str, stations: list[str], source: str | None = None, workspace: str | None = None, accept: bool = False
) -> str:
    """Redo some stations of the latest good run, and leave every other as it is. Returns the NetCDF file's path.

    Args:
        config: Path of the config.
        stations: Ids of the stations.
        source: A mirror's folder or URL. Prefect stores parameters, so put any credentials in the config instead.
        workspace: The folder that keeps the runs.
        accept: Make the run the latest even if it fails the gates.
    """
    job, observer = load_job(config, source=source, workspace=workspace), FlowObserver()
    return observer.follow(job.config.name, lambda: reprocess_stations(job, stations, accept=accept, observer=observer))
