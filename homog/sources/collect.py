"""Go through the files behind some paths, and collect what they hold."""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby, product
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from homog.blocks import workers
from homog.errors import HomogError, shortened
from homog.sources.files.archives import Source, files_under, sources_in
from homog.sources.files.fixed import Lines
from homog.sources.formats import TABLE, format_of
from homog.sources.parts import Block, History, MaybeStations, NeedsList, Offer, Part, Places, Request, Unparsed
from homog.sources.store import Shelf
from homog.sources.tables.cells import Table
from homog.sources.tables.contents import parts_of_table
from homog.sources.tables.delimited import has_header
from homog.sources.tables.opening import tables_in
from homog.sources.tables.sheets import table_of
from homog.sources.text import warn
from homog.sources.units import standardize
from homog.variables import KNOWN_VARIABLES

Input: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series
Inputs: TypeAlias = Input | Iterable[Input]

_FILES_AT_ONCE = 100
_DOCUMENT = re.compile(
    r"(?i).*(readme|licen[cs]e|changelog|citation|sha\d+sums|md5sums).*|thumbs\.db|desktop\.ini"
    r"|(ghcn[dm]-(inventory|countries|states|version|flags)|status|mingle-list|sources|elements)\.txt"
    r"|.*\.(html?|pdf|md|rst|docx?|png|jpe?g|svg|json|toml|ya?ml|xml|log|py|r|sh|ipynb|sha256|md5)"
)


@dataclass
class Findings:
    """All that some files hold."""

    name: str  # of the paths, for messages
    blocks: list[Block] = field(default_factory=list)
    places: list[Places] = field(default_factory=list)
    histories: list[History] = field(default_factory=list)
    waiting: list[NeedsList] = field(default_factory=list)
    doubts: list[MaybeStations] = field(default_factory=list)
    unparsed: list[Unparsed] = field(default_factory=list)
    offered: set[str] = field(default_factory=set)
    units: dict[str, dict[str, str]] = field(default_factory=dict)  # by variable: as they came, and from which file
    formats: Counter[str] = field(default_factory=Counter)
    files: dict[Path, None] = field(default_factory=dict)  # those that gave anything, in order
    list_patterns: dict[tuple[Path, str], None] = field(default_factory=dict)
    history_patterns: dict[tuple[Path, str], None] = field(default_factory=dict)
    values: int = 0  # in all blocks
    shelf: Shelf | None = None  # holds the blocks, once they are many

    def add(self, parts: Iterable[Part], request: Request, format_name: str | None, folder: Path | None = None) -> bool:
        """Returns whether there was anything to keep. `folder` is the file's."""
        kept = False
        for part in parts:
            if isinstance(part, Offer):
                self.offered.update(part.variables)
                format_name = part.layout or format_name
                if part.station_list and folder:
                    self.list_patterns[folder, part.station_list] = None
                continue
            if isinstance(part, Places):
                self.places.append(part)
            elif isinstance(part, History):
                self.histories.append(part)
            elif isinstance(part, Unparsed):
                self.unparsed.append(part)
                if len(self.unparsed) == _FILES_AT_ONCE or len(part.lines) > 1000:
                    self.parse(request)
            elif isinstance(part, NeedsList):
                self.waiting.append(part)
            elif isinstance(part, MaybeStations):
                self.doubts.append(part)
                format_name = None
            elif (block := _wanted_rows(part, request.only)).values.size:
                standardize(block, request)
                self._keep(block, request)
                known = KNOWN_VARIABLES.get(block.variable)
                units = known.units if known and block.from_provider and not block.units else block.units or ""
                self.units.setdefault(block.variable, {}).setdefault(units, block.name)
            else:
                continue
            kept = True
        if kept and format_name:
            self.formats[format_name] += 1
        return kept

    def _keep(self, block: Block, request: Request) -> None:
        self.values += block.values.size
        if request.lazy and not self.shelf and self.values > workers.MOST_IN_MEMORY:
            self.shelf = Shelf()
            self.blocks = [self.shelf.put(earlier) for earlier in self.blocks]
        self.blocks.append(self.shelf.put(block) if self.shelf else block)

    def parse(self, request: Request) -> None:
        parts, self.unparsed = sorted(self.unparsed, key=lambda part: part.variable), []
        for (variable, parse), alike in groupby(parts, key=lambda part: part[1:]):
            self.add([parse(Lines.joined([part.lines for part in alike]), variable)], request, None)

    def include(self, other: Findings) -> None:
        """Take over the station lists and histories of files that belong to these."""
        self.places += other.places
        self.histories += other.histories
        self.formats += other.formats
        self.files |= other.files


def listed(inputs: Inputs) -> list[Input]:
    if isinstance(inputs, str | os.PathLike | pd.DataFrame | pd.Series | Mapping) or not isinstance(inputs, Iterable):
        return [inputs]
    return list(inputs)


def name_of(inputs: Inputs) -> str:
    names = ["DataFrame" if isinstance(item, pd.DataFrame | pd.Series) else str(item) for item in listed(inputs)]
    return shortened(names, 3)


def collect(inputs: Inputs, request: Request, as_table: Callable[[Table], Part] | None = None) -> Findings:
    """Read every file. `as_table` says what a table in no provider's format is, where the caller knows."""
    inputs = listed(inputs)
    findings = Findings(name_of(inputs) or "No file was given")
    for item in inputs:
        if isinstance(item, pd.DataFrame | pd.Series):
            table = table_of(item)
            findings.add([as_table(table)] if as_table else parts_of_table(table, request, "series"), request, "table")
            continue
        if not isinstance(item, str | os.PathLike):
            raise HomogError(f"Expected a path or a DataFrame, but got {type(item).__name__}.")
        if re.match(r"\w{2,}:/", str(item)):
            raise HomogError("Only local files can be read here. Download the file first, or use `homog run`.")
        path = Path(item).expanduser()
        for file in files_under(path):
            for source in sources_in(file):
                _read(source, source.name == str(path), findings, request, as_table)
    findings.parse(request)
    for values in findings.waiting:
        findings.add([values.with_ids(_list_for(values, findings, request))], request, None)
    findings.waiting.clear()
    return findings


def _list_for(values: NeedsList, findings: Findings, request: Request) -> Places:
    if all(places.name != values.list_name for places in findings.places) and Path(values.list_name).is_file():
        findings.include(collect(values.list_name, request))
    for places in findings.places:
        if places.name == values.list_name:
            return places
    raise HomogError(
        f"{values.name}: its stations are listed in {values.list_name}, which is missing or not such a list."
    )


def _read(
    source: Source, by_name: bool, findings: Findings, request: Request, as_table: Callable[[Table], Part] | None
) -> None:
    """A file that was not asked for `by_name`, but lies in a folder or an archive, may be something else than data."""
    if not by_name and _DOCUMENT.fullmatch(source.filename):
        return
    if not source.head.strip():
        raise HomogError(f"{source.name}: the file is empty.")
    found = format_of(source)
    parts = found.read(source, request)
    if found is TABLE:
        if source.has_line(r"(?i)\s*<(!doctype|html|\?xml)"):
            raise HomogError(f"{source.name}: this is a web page, not data. Did a download fail?")
        if not by_name and not _may_be_table(source, request):
            warn(f"{source.name} was left out: it is in no format that homog reads.")
            return
        if as_table:
            parts = map(
                as_table,
                tables_in(source, encoding=request.encoding, decimal=request.decimal, dialects=request.dialects),
            )
    if findings.add(parts, request, found.name, source.origin.parent):
        findings.files[source.origin] = None
        for pattern in found.lists:
            findings.list_patterns[source.origin.parent, pattern.format(stem=glob.escape(source.stem))] = None
        if by_name:  # else they would have come with it
            for pattern, station in product(found.histories, findings.blocks[-1].ids if findings.blocks else ()):
                findings.history_patterns[source.origin.parent, pattern.format(id=station)] = None


def _may_be_table(source: Source, request: Request) -> bool:
    """Whether to read a file, and so to stop at its faults, rather than to take it for someone's notes."""
    if re.search(r"(?i)\.(csv|tsv|xlsx?|dat|dly|nc|tm(ax|in)|tavg|prcp)$", source.filename):
        return True
    rows = [line for line in source.first_lines if len(re.findall(r"\d+", line)) > len(re.findall(r"[A-Za-z]+", line))]
    if b"\0\0" in source.head:
        return False
    return 2 * len(rows) >= len(source.first_lines) > 1 or has_header(source.head, request.dialects)


def _wanted_rows(block: Block, only: frozenset[str] | None) -> Block:
    if only is None or only.issuperset(block.ids):
        return block
    wanted = np.array([station in only for station in block.ids])
    rows = wanted[block.station]
    return replace(
        block,
        ids=[station for station in block.ids if station in only],
        station=(np.cumsum(wanted) - 1)[block.station[rows]],
        start=block.start[rows],
        values=block.values[rows],
        flags=None if block.flags is None else block.flags[rows],
        lines=None if block.lines is None else np.broadcast_to(block.lines, block.values.shape)[rows],
    )


def lists_beside(findings: Findings) -> list[Path]:
    """The providers' station lists in the data's folders, or in the folders above them."""
    found: dict[Path, None] = {}
    for folder, pattern in findings.list_patterns:
        for place in (folder, folder.absolute().parent):
            if matches := sorted(path for path in place.glob(pattern) if path.is_file()):
                found.update(dict.fromkeys(matches))
                break
    return [path for path in found if path not in findings.files]


def histories_beside(findings: Findings) -> list[Path]:
    found = (path for folder, pattern in findings.history_patterns for path in sorted(folder.glob(pattern)))
    return [path for path in found if path not in findings.files]
