"""Go through the files behind some paths, and collect what they hold."""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from homog.errors import HomogError
from homog.sources.files import Source, files_under, sources_in
from homog.sources.formats import TABLE, format_of, parts_of_table
from homog.sources.parts import Block, History, Offer, Part, Places, Request
from homog.sources.sheets import table_of, tables_in
from homog.sources.tables import Table
from homog.sources.text import warn
from homog.sources.units import standardize

Input = str | os.PathLike[str] | pd.DataFrame | pd.Series
Inputs = Input | Iterable[Input]

_DOCUMENT = re.compile(
    r"(?i).*(readme|licen[cs]e|changelog|citation|sha\d+sums|md5sums).*|thumbs\.db|desktop\.ini"
    r"|.*\.(html?|pdf|md|rst|docx?|png|jpe?g|svg|json|toml|ya?ml|xml|log|py|r|sh|ipynb|sha256|md5)"
)


@dataclass
class Findings:
    """All that some files hold."""

    blocks: list[Block] = field(default_factory=list)
    places: list[Places] = field(default_factory=list)
    histories: list[History] = field(default_factory=list)
    offered: set[str] = field(default_factory=set)
    formats: Counter[str] = field(default_factory=Counter)
    files: dict[Path, None] = field(default_factory=dict)  # those that gave anything, in order
    list_patterns: dict[tuple[Path, str], None] = field(default_factory=dict)

    def add(self, parts: Iterator[Part], request: Request) -> bool:
        """Returns whether there was anything to keep."""
        kept = False
        for part in parts:
            if isinstance(part, Offer):
                self.offered.update(part.variables)
                continue
            if isinstance(part, Places):
                self.places.append(part)
            elif isinstance(part, History):
                self.histories.append(part)
            elif (block := _wanted_rows(part, request.only)).values.size:
                standardize(block, request)
                self.blocks.append(block)
            else:
                continue
            kept = True
        return kept


def listed(inputs: Inputs) -> list[Input]:
    return [inputs] if isinstance(inputs, str | os.PathLike | pd.DataFrame | pd.Series) else list(inputs)


def name_of(inputs: Inputs) -> str:
    names = ["DataFrame" if isinstance(item, pd.DataFrame | pd.Series) else str(item) for item in listed(inputs)]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def collect(inputs: Inputs, request: Request, as_table: Callable[[Table], Part] | None = None) -> Findings:
    """Read every file. `as_table` says what a table in no provider's format is, where the caller knows."""
    findings = Findings()
    for item in listed(inputs):
        if isinstance(item, pd.DataFrame | pd.Series):
            table = table_of(item)
            findings.add(iter([as_table(table)]) if as_table else parts_of_table(table, request, "series"), request)
            findings.formats["DataFrame"] += 1
            continue
        if re.match(r"\w{2,}://", str(item)):
            raise HomogError("Only local files can be read here. Download the file first, or use `homog run`.")
        for file in files_under(Path(item).expanduser()):
            for source in sources_in(file):
                _read(source, source.name == str(Path(item).expanduser()), findings, request, as_table)
    return findings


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
        if not by_name and not _may_be_table(source):
            warn(f"{source.name} was left out: it is in no format that homog reads.")
            return
        if as_table:
            parts = map(as_table, tables_in(source, encoding=request.encoding, decimal=request.decimal))
    if findings.add(parts, request):
        findings.formats[found.name] += 1
        findings.files[source.origin] = None
        for pattern in found.lists:
            findings.list_patterns[source.origin.parent, pattern.format(stem=glob.escape(source.stem))] = None


def _may_be_table(source: Source) -> bool:
    """Whether to read a file, and so to stop at its faults, rather than to take it for someone's notes."""
    if re.search(r"(?i)\.(csv|tsv|xlsx?|dat|dly|nc|tm(ax|in)|tavg|prcp)$", source.filename):
        return True
    rows = [line for line in source.first_lines if len(re.findall(r"\d+", line)) > len(re.findall(r"[A-Za-z]+", line))]
    return b"\0\0" not in source.head and 2 * len(rows) >= len(source.first_lines) > 1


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
