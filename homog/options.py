"""What a caller of `homogenize` can choose. The config's tables of the same names are these models."""

from __future__ import annotations

import datetime
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

Month = Annotated[str, StringConstraints(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")]
MonthOrDay = Annotated[str, StringConstraints(pattern=r"^\d{4}-(0[1-9]|1[0-2])(-\d\d)?$")]
CheckName = Literal[
    "units",
    "limits",
    "run",
    "copy",
    "order",
    "climate",
    "spike",
    "neighbours",
    "accumulation",
    "unsupported_rain",
    "false_zeros",
]


class Options(BaseModel):
    """A table of settings that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Method(Options):
    """Settings that change the result. The defaults adapt to the data and are meant to be left alone."""

    neighbours: int = Field(16, ge=2, le=100, description="Most neighbours in a station's reference at one time")
    max_distance_km: float = Field(1500, gt=0, description="Farthest neighbour")
    min_correlation: float = Field(0.3, ge=0, lt=1, description="Least correlation of first differences")
    min_months: int = Field(60, ge=24, description="Least length of a record, and of its overlap with a neighbour")
    estimator: Literal["robust", "difference", "yule_walker", "ar1seg", "rolling", "none"] = Field(
        "robust", description="Estimator of the noise's autocorrelation; 'none' turns prewhitening off"
    )
    ar_order: int = Field(1, ge=1, le=12, description="Order of the noise's autoregression")
    detector: Literal["pelt", "wbs", "exact"] = Field(
        "pelt", description="Detector of the segments within which the slow noise is measured"
    )
    screen_outliers: bool = Field(True, description="Set values missing that no neighbour supports")
    fill_gaps: bool = Field(False, description="Estimate missing months and days from the neighbours, and flag them")
    ensemble: int = Field(0, ge=0, le=1000, description="Number of equally likely adjusted series to add")
    max_missing_days: int = Field(10, ge=0, le=27, description="Most missing days in a monthly mean")
    max_missing_days_in_a_row: int = Field(4, ge=0, le=27, description="Most consecutive ones")
    checks: bool = Field(True, description="Check the records first, and set aside the values that fail")
    skip_checks: tuple[CheckName, ...] = Field((), description="Checks to leave out")
    daily_adjustment: Literal["distribution", "mean"] = Field(
        "distribution", description="Adjust hot and cold days, and light and heavy rain, each; or the means alone"
    )


class Compute(Options):
    """Where the work runs. Nothing here changes the result."""

    scheduler: str = Field(
        "threads",
        pattern=r"^(threads|local|(tcp|tls)://.+)$",
        description="'threads', 'local' (a dask.distributed cluster on this machine), or a scheduler's tcp:// address."
        " If it is not given, a current dask client is used",
    )
    workers: int | None = Field(None, ge=1, description="Threads, or local workers; one a core by default")
    chunk_size: int | None = Field(None, ge=1, description="Stations in one task; chosen from the data by default")
    memory_limit: str = Field("auto", description="Memory of each local worker, such as '4GB'")
    store: str | None = Field(None, description="A folder that all workers see, to hold the series while they work")


_NEEDS = {
    "force": {"date"},
    "forbid": {"date"},
    "move": {"date", "to"},
    "exclude_period": {"start", "end"},
    "exclude_neighbour": {"neighbour"},
    "adjust_to": {"start", "end"},
    "accept_values": {"start", "end"},
    "join": {"predecessor"},
}


class Decision(Options):
    """An analyst's ruling on one station. Months are written "1987-05"."""

    station: str
    action: Literal[
        "force", "forbid", "move", "exclude_period", "exclude_neighbour", "adjust_to", "accept_values", "join"
    ]
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
    date: Month | None = Field(None, description="The break to force, forbid or move")
    to: Month | None = Field(None, description="Where a break moves to")
    start: MonthOrDay | None = Field(None, description="First month of the period; to accept values, a day will do")
    end: MonthOrDay | None = Field(None, description="Its last month or day")
    neighbour: str | None = Field(None, description="The station that may not serve as a neighbour")
    predecessor: str | None = Field(None, description="The closed station whose record this one continues")
    variable: str | None = Field(None, description="The variable that it applies to; all by default")
    time: str | None = Field(None, description="When it was made; `homog review` writes this")

    @model_validator(mode="after")
    def _has_the_keys_of_its_action(self) -> Self:
        given = {key for keys in _NEEDS.values() for key in keys if getattr(self, key) is not None}
        if given != _NEEDS[self.action]:
            needed, found = (" and ".join(sorted(keys)) or "none" for keys in (_NEEDS[self.action], given))
            raise ValueError(f"action '{self.action}' takes {needed}, but got {found}")
        if self.action == "join" and self.variable:
            raise ValueError("action 'join' takes no variable: it joins all")
        for day in (text for text in (self.start, self.end) if text and len(text) > len("1987-05")):
            if self.action != "accept_values":
                raise ValueError(f"action '{self.action}' takes months, such as {day[:7]}, but got {day}")
            try:
                datetime.date.fromisoformat(day)
            except ValueError:
                raise ValueError(f"there is no day {day}") from None
        if self.start and self.end and self.start[: len(self.end)] > self.end:
            raise ValueError(f"start {self.start} is after end {self.end}")
        return self
