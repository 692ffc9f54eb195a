"""What the review page can ask for and do. It changes the decisions file, and never a run."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from homog.annual import in_months
from homog.archive import open_result
from homog.archive.comparison.causes import describe_decision
from homog.archive.result.provenance import utc_now
from homog.archive.workspace import Workspace
from homog.blocks import loaded
from homog.blocks.stations import in_chunks
from homog.config import Job, parse_decision
from homog.errors import HomogError, HomogWarning
from homog.options import Decision
from homog.pipeline import reprocess
from homog.report.charts import STYLES
from homog.report.payload import chart_payload, station_payload
from homog.report.station_charts import station_charts
from homog.report.view import STATUS_WORDS, View, years_of
from homog.review.decisions_file import add_decision, decisions_in, remove_decision
from homog.review.pairs import pair_charts
from homog.review.queue import breaks_to_review
from homog.schema import Status, break_table, records_of, station_positions, variables_of
from homog.sequence.changes import newly_decided
from homog.service import frozen_run

Json = dict[str, Any]
_LAST_REVIEW = "review.json"


class Review:
    """Of the run that was the latest when it began."""

    def __init__(self, job: Job) -> None:
        self.job, self.workspace, self.run = job, Workspace(job.workspace), frozen_run(job)
        result = open_result(self.run.result_path, lazy=True).drop_dims("member", errors="ignore")
        result = result.assign_attrs(method=job.config.method.model_copy(update={"ensemble": 0}).model_dump_json())
        self._result = in_chunks(result) if result.attrs["frequency"] == "daily" else result.load()
        self.monthly = loaded(in_months(self._result))
        self.views = {name: View(self.monthly, name) for name in variables_of(self.monthly)}
        self._redone: dict[tuple, tuple[View, list[str]]] = {}

    @cached_property
    def _records(self) -> xr.Dataset:
        return records_of(self._result)

    def overview(self) -> Json:
        last = self.workspace.read_json(_LAST_REVIEW, {})
        reviewed = None
        if last:
            reviewed = pd.DataFrame(last["breaks"], columns=["variable", "station_id", "time", "size"])
            reviewed["time"] = reviewed["time"].to_numpy("datetime64[s]")
        return {
            "name": self.job.config.name,
            "run": self.run.id,
            "last_review": last.get("time"),
            "styles": {name: style._asdict() for name, style in STYLES.items()},
            "variables": {name: {"units": view.units, "by_ratio": view.by_ratio} for name, view in self.views.items()},
            "stations": dict(zip(self.monthly["station_id"].values, self.monthly["station_name"].values, strict=True)),
            "breaks": [
                row
                for name in self.views
                for row in breaks_to_review(self.monthly, name, reviewed, self.run.departures)
            ],
            **self._rulings(),
        }

    def station(self, variable: str, station: str, date: str | None = None) -> Json:
        """As the present decisions leave it. `date` is the month in question."""
        view, cautions = self._view(variable, station, decisions_in(self.job.decisions_path))
        (row,) = station_positions(view.result, [station])
        series, departure, *_ = next(station_charts(view, [row]))
        year = years_of(np.array([date], "datetime64[M]"))[0] if date else None
        return {
            **station_payload(view, row, [departure, series]),
            "pairs": [chart_payload(chart) for chart in pair_charts(view, row, year, departure.x)],
            "status": STATUS_WORDS[Status(view["status"][row])],
            "end": str(view.result["time"].values[-1])[:7],
            "redone": view is not self.views[variable],
            "cautions": cautions,
            **self._rulings(),
        }

    def rule(self, fields: Json) -> None:
        """It is written only once the station has been redone with it."""
        decision, present = parse_decision({**fields, "time": utc_now()}), decisions_in(self.job.decisions_path)
        for other in present:
            if _collide(decision, other):
                raise HomogError(f"Undo the earlier ruling first: {describe_decision(other.model_dump())}.")
        variable = decision.variable or next(iter(self.views))
        before = self._view(variable, decision.station, present)[1]
        after = self._view(variable, decision.station, [*present, decision])[1]
        if idle := [message for message in after if message not in before and message.startswith("The decision")]:
            raise HomogError(f"Nothing was written. {idle[0]}")
        add_decision(self.job.decisions_path, decision)

    def undo(self, fields: Json) -> None:
        remove_decision(self.job.decisions_path, parse_decision(fields))

    def finish(self) -> None:
        """From now on, only breaks that this run lacks are new."""
        table = break_table(self.monthly)
        dates = np.datetime_as_string(table["time"].to_numpy(), "M").tolist()
        breaks = list(zip(table["variable"], table["station_id"], dates, table["size"].round(3), strict=True))
        with self.workspace.lock():
            self.workspace.write_json(_LAST_REVIEW, {"time": utc_now(), "run": self.run.id, "breaks": breaks})

    def waiting(self) -> list[str]:
        """The stations whose rulings the latest run does not apply yet."""
        return newly_decided(self.workspace.require_latest().decisions, decisions_in(self.job.decisions_path))

    def warm_up(self) -> None:
        """Load the compiled kernels now, so that the first ruling is as quick as the others."""
        variable, view = next(iter(self.views.items()))
        redone, _ = self._redo(variable, view.ids[view["status"].argmin()], [])
        next(station_charts(redone, [int(view["status"].argmin())]))

    def _rulings(self) -> Json:
        decisions = decisions_in(self.job.decisions_path)
        return {"decisions": [d.model_dump(exclude_none=True) for d in decisions], "waiting": self.waiting()}

    def _view(self, variable: str, station: str, decisions: Sequence[Decision]) -> tuple[View, list[str]]:
        if variable not in self.views:
            raise HomogError(f"The result has no variable {variable!r}.")
        applied, present = (tuple(d for d in each if d.station == station) for each in (self.run.decisions, decisions))
        if not newly_decided(applied, present):
            return self.views[variable], []
        if (key := (variable, station, present)) not in self._redone:
            self._redone = dict(list(self._redone.items())[-2:])  # each is as large as the network
            self._redone[key] = self._redo(variable, station, present)
        return self._redone[key]

    def _redo(self, variable: str, station: str, decisions: Sequence[Decision]) -> tuple[View, list[str]]:
        """As `homog reprocess` would, from the records that the result holds. An ensemble changes no value."""
        others = [decision for decision in self.run.decisions if decision.station != station]
        method = self.job.config.method.model_copy(update={"ensemble": 0})
        with warnings.catch_warnings(action="ignore", category=HomogWarning):
            redone = reprocess(self._records, self._result, [station], method=method, decisions=[*others, *decisions])
        messages = [message for message in json.loads(redone.attrs["warnings"]) if station in message]
        return View(loaded(in_months(redone)), variable), messages


def _collide(new: Decision, old: Decision) -> bool:
    """Whether both speak of the same break, or both choose the period to adjust to."""
    if new.station != old.station or (new.variable and old.variable and new.variable != old.variable):
        return False
    return bool({new.date, new.to} & {old.date, old.to} - {None}) or new.action == old.action == "adjust_to"
