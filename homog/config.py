"""The TOML files of a service: a config, and the analyst's decisions beside it."""

from __future__ import annotations

import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar, get_args
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    Field,
    SecretStr,
    StringConstraints,
    ValidationError,
    field_validator,
    model_validator,
)

from homog.errors import HomogError, suggestion
from homog.options import Compute, Decision, Method, Options
from homog.sources.pull.addresses import is_url, redact, reveal
from homog.sources.pull.settings import SOURCES, Download, Files, Simulated, Source, Surroundings

__all__ = ["Config", "Job", "load_config", "load_decisions", "load_job", "parse_config"]

FORMAT_VERSION = 1
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


def _years(text: str) -> str:
    if not re.fullmatch(r"\d{4}-\d{4}", text) or text[:4] > text[5:]:
        raise ValueError("a period is its first and its last year, such as 1991-2020")
    return text


Years = Annotated[str, AfterValidator(_years)]
Model = TypeVar("Model", bound=BaseModel)


class Gates(Options):
    """A run that differs from the latest good one by more than this is held back."""

    max_stations_lost_percent: float = Field(5, ge=0, le=100)
    max_values_lost_percent: float = Field(5, ge=0, le=100)
    max_trend_change: float | None = Field(None, ge=0, description="A century, in the variable's unit or in %")
    max_past_shift: float | None = Field(None, ge=0, description="Of a station's mean in any decade, in its unit")
    max_past_shift_percent: float = Field(60, ge=0, description="The same, where multiplicative")
    allow_earlier_end: bool = False


class Schedule(Options):
    """When `homog serve` starts a full run, and when an update."""

    cron: str | None = None
    update_cron: str | None = None
    timezone: str = "UTC"

    @model_validator(mode="after")
    def _has_a_time(self) -> Self:
        if not self.cron and not self.update_cron:
            raise ValueError("it needs cron, update_cron or both")
        return self

    @field_validator("cron", "update_cron")
    @classmethod
    def _is_cron(cls, cron: str | None) -> str | None:
        from datetime import datetime

        from cronsim import CronSim, CronSimError

        if cron is None:
            return None
        try:
            if len(cron.split()) != 5:
                raise CronSimError("it needs five fields: minute, hour, day, month and weekday")
            CronSim(cron, datetime(2000, 1, 1))
        except CronSimError as error:
            raise ValueError(f"{cron!r} is not a cron expression ({error})") from None
        return cron

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, zone: str) -> str:
        if zone != "UTC" and zone not in (known := available_timezones()):
            raise ValueError(f"there is no time zone {zone!r}.{suggestion(zone, known)}")
        return zone


Event = Literal["failure", "held", "departure"]


class Notify(Options):
    """Who is told, and of what."""

    urls: tuple[SecretStr, ...] = Field((), description="Apprise's addresses, or those of webhooks")
    on: tuple[Event, ...] = get_args(Event)


class Creator(Options):
    """Who made a release. A bare string is an organization's name."""

    name: Text = Field(description="For a person: 'Family, Given'")
    kind: Literal["organization", "person"] = "organization"
    affiliation: Text | None = None
    identifier: Text | None = Field(None, description="An ORCID or ROR address")

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given


class Publication(Options):
    """What a release says about itself. A config needs it only to publish."""

    title: Text | None = None
    creators: tuple[Creator, ...] = ()
    publisher: Text | None = None
    licence: Text | None = Field(None, description="An SPDX identifier, or the licence's name")
    licence_url: Text | None = None
    description: Text | None = None
    keywords: tuple[Text, ...] = ()
    doi: str | None = Field(None, pattern=r"^10\.\d{4,9}/\S+$", description="A DOI reserved for the data set")
    contact: Text | None = None
    source_credit: Text | None = Field(None, description="How the provider of the records asks to be cited")

    def missing(self) -> list[str]:
        """The keys that a release needs and this table lacks."""
        return [key for key in ("title", "creators", "publisher", "licence") if not getattr(self, key)]


class Products(Options):
    """What is made of each run's result, and goes into its release."""

    normals: tuple[Years, ...] = Field((), description="Their periods")
    series: bool = Field(False, description="Annual and seasonal values, anomalies, and the network's mean")
    trends: tuple[Years | Literal["all"], ...] = Field((), description="Their periods")
    indices: bool = Field(False, description="The ETCCDI's, from daily values")
    base: Years | None = Field(None, description="Of the anomalies and the percentiles")
    formats: tuple[Literal["csv", "nc"], ...] = Field(("csv",), min_length=1)

    @property
    def wanted(self) -> bool:
        return bool(self.normals or self.series or self.trends or self.indices)


class _Versioned(Options):
    format_version: int = Field(FORMAT_VERSION, ge=1)


class Config(_Versioned):
    """One network: where its records come from, and what is done with them."""

    name: str = Field(pattern=r"^\w[\w.-]*$", description="The file's name without .toml by default")
    workspace: Text | None = Field(None, description="Relative to the config; ./workspaces/NAME by default")
    decisions: Text | None = Field(None, description="Relative to the config; FILE.decisions.toml by default")
    report: bool = Field(False, description="Write the HTML report of each run")
    reference_grid: Text | None = Field(None, description="The NetCDF file of a reanalysis, relative to the config")
    source: Source = Field(discriminator="provider")
    surroundings: Surroundings | None = None
    download: Download = Download()
    method: Method = Method()
    compute: Compute = Compute()
    products: Products = Products()
    gates: Gates = Gates()
    schedule: Schedule | None = None
    notify: Notify = Notify()
    publication: Publication = Publication()

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included and credentials left out. `parse_config` reads it back."""
        settings = self.model_dump(mode="json", exclude={"notify"})
        for table, key in (("source", "address"), ("surroundings", "address"), ("compute", "scheduler")):
            if (settings[table] or {}).get(key):
                settings[table][key] = redact(settings[table][key])
        return settings


class _Decisions(_Versioned):
    decision: tuple[Decision, ...] = ()


@dataclass(frozen=True)
class Job:
    """A config as a command meets it: with the command line's overrides, its decisions and its workspace."""

    path: Path
    config: Config
    decisions: tuple[Decision, ...]
    decisions_path: Path
    workspace: Path

    @property
    def contact(self) -> Contact:
        return Contact(self.config.name, self.workspace, self.config.notify)


class Contact(NamedTuple):
    """Where a failure is to be recorded and told."""

    name: str
    workspace: Path | None
    notify: Notify


def contact_of(path: str | Path, workspace: str | Path | None = None) -> Contact:
    """As much as can be read, even of a config whose faults are the failure."""
    path, settings, notify = Path(path), {}, Notify()
    with suppress(HomogError):
        settings = _read_toml(path)
    with suppress(ValidationError):
        notify = Notify.model_validate(settings.get("notify", {}))
    place = {"name": _default_name(path)} | {key: settings[key] for key in ("name", "workspace") if key in settings}
    try:
        config = parse_config({**place, "source": {"provider": "simulated"}})
    except HomogError:
        return Contact(_default_name(path), Path(workspace) if workspace else None, notify)
    folder = workspace or (workspace_of(config, path) if settings else None)
    return Contact(config.name, Path(folder) if folder else None, notify)


def load_job(path: str | Path, *, source: str | None = None, workspace: str | Path | None = None) -> Job:
    """Read a config and its decisions. `source` and `workspace` are relative to the current folder."""
    path = Path(path)
    config, folder = load_config(path), path.absolute().parent
    origin = config.source
    if isinstance(origin, Simulated):
        if source:
            raise HomogError(f"{path}: a simulated network has no mirror; leave out --source.")
    elif source:
        config = _with_address(config, reveal(source), Path.cwd())
    elif origin.address or isinstance(origin, Files):
        config = _with_address(config, origin.address or ".", folder)
    if (around := config.surroundings) and (around.address or around.provider == "files"):
        config = _with_address(config, around.address or ".", folder, "surroundings")
    elif around and around.provider == origin.provider and (mirror := getattr(config.source, "address", None)):
        config = _with_address(config, mirror, folder, "surroundings")
    if config.reference_grid:
        grid = (folder / Path(config.reference_grid).expanduser()).resolve()
        config = config.model_copy(update={"reference_grid": str(grid)})

    for table in ("source", "surroundings"):
        if "dialect" in getattr(own := getattr(config, table), "options", ()):
            from homog.sources.tables.dialects.model import embedded

            options = own.options | {"dialect": embedded(own.options["dialect"], folder)}
            config = config.model_copy(update={table: own.model_copy(update={"options": options})})

    decisions_path = folder / Path(config.decisions or f"{path.stem}.decisions.toml").expanduser()
    decisions = load_decisions(decisions_path) if config.decisions or decisions_path.exists() else ()
    workspace = Path(workspace or workspace_of(config, path)).resolve()
    return Job(path.absolute(), config, decisions, decisions_path, workspace)


def workspace_of(config: Config, path: Path) -> Path:
    """The workspace of the config in this file."""
    return path.parent / Path(config.workspace).expanduser() if config.workspace else Path("workspaces", config.name)


def load_config(path: str | Path) -> Config:
    return parse_config({"name": _default_name(Path(path)), **_read_toml(Path(path))}, str(path))


def _default_name(path: Path) -> str:
    return re.sub(r"[^\w.-]+", "-", path.stem).lstrip(".-") or "network"


def load_decisions(path: str | Path) -> tuple[Decision, ...]:
    """The [[decision]] tables of a file."""
    return _validate(_Decisions, _read_toml(Path(path)), str(path)).decision


def parse_decision(fields: dict[str, Any]) -> Decision:
    return _validate(Decision, fields, "The ruling")


def parse_config(settings: dict[str, Any], origin: str = "the config") -> Config:
    """Check a config's tables. Errors begin with `origin`."""
    return _validate(Config, settings, origin)


def _with_address(config: Config, address: str, folder: Path, table: str = "source") -> Config:
    if not is_url(address) and not address.startswith("${"):
        address = str((folder / Path(address).expanduser()).resolve())
    return config.model_copy(update={table: getattr(config, table).model_copy(update={"address": address})})


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise HomogError(f"{path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise HomogError(f"{path}: not UTF-8 text, which TOML must be.") from None
    except tomllib.TOMLDecodeError as error:
        raise HomogError(f"{path}: not valid TOML: {error}.") from None


def _validate(model: type[Model], settings: dict[str, Any], origin: str) -> Model:
    version = settings.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise HomogError(f"{origin} has format version {version}; this homog reads up to {FORMAT_VERSION}. Upgrade it.")
    try:
        return model.model_validate(settings)
    except ValidationError as error:
        # A list whose items are all wrong is also reported as too short, which says nothing new.
        faults = [_explain(model, f) for f in error.errors() if f["type"] != "too_short" or not f["input"]]
        # Pydantic's own message quotes the values, an address with its password among them.
        raise HomogError("\n".join(f"{origin}: {fault}" for fault in faults)) from None


def _explain(model: type[BaseModel], fault: Any) -> str:
    """One of pydantic's findings, in the file's terms."""
    table, place, key = model, "", ""
    for step in fault["loc"]:
        if isinstance(step, int):
            place += f" no. {step + 1}"
        elif key == "source" and step in SOURCES:
            table, key = SOURCES[step], ""
        else:
            table = _tables(table).get(key, table)
            place, key = f"{place}.{step}".lstrip("."), step
    given = fault["input"]
    match fault["type"]:
        case "extra_forbidden":
            return f"unknown key {place}.{_hint(key, table, model)}"
        case "missing":
            return f"{place} is missing."
        case "union_tag_not_found":
            return f"source.provider is missing. It is one of {', '.join(SOURCES)}."
        case "union_tag_invalid":
            provider = redact(str(given["provider"]))
            return f"source.provider {provider!r} is not one of {', '.join(SOURCES)}.{suggestion(provider, SOURCES)}"
        case "value_error":
            message = str(fault["ctx"]["error"])
            return f"{place}{': ' if place else ''}{message}{'' if message.endswith(('.', '?')) else '.'}"
        case "too_short":
            return f"{place} must not be empty."
        case "tuple_type":
            return f"{place} must be a list, in square brackets."
        case "model_type" | "model_attributes_type":
            return f"{place} must be a table."
    may_be_secret = place.startswith("notify") and "://" in str(given)
    found = f", but is {redact(given)!r}" if isinstance(given, str) and not may_be_secret else ""
    choices = re.findall(r"'([^']+)'", fault["ctx"]["expected"]) if fault["type"] == "literal_error" else []
    return f"{place}: {fault['msg']}{found}.{suggestion(str(given), choices)}"


def _tables(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    """The keys of a model that are tables themselves."""
    return {
        key: inner
        for key, field in model.model_fields.items()
        for inner in get_args(field.annotation) or [field.annotation]
        if inner is not NoneType and isinstance(inner, type) and issubclass(inner, BaseModel)
    }


def _hint(key: str, table: type[BaseModel], root: type[BaseModel]) -> str:
    if table is not root and key in root.model_fields:
        return " It belongs at the top of the file, above the first table."
    if near := suggestion(key, table.model_fields):
        return near
    for name, other in _tables(root).items():
        if name != "source" and key in other.model_fields:
            return f" It belongs in [{name}]."
    return f" The keys here are {', '.join(table.model_fields)}."
