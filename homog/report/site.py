"""The report: one page, whose scripts draw the network and any station from files of data beside it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

import xarray as xr

from homog._version import __version__
from homog.archive.result.provenance import map_text, provenance_of, without_credentials
from homog.products.data import years_held
from homog.quality import check_table
from homog.report.brief import Brief, brief
from homog.report.figures import Figures
from homog.report.folder import SIGNATURE, report_folder
from homog.report.geography import SHORELINE_CREDIT
from homog.report.payload import network_payload, station_payloads, variable_payload
from homog.report.view import View, variables_shown

STATIONS_IN_A_FILE = 32
_SCRIPTS = ("dom", "chart", "map", "table", "network", "station", "main")
_STYLES = ("page", "data", "media")
_MOST_INPUTS_LISTED = 200


def write_report(
    result: xr.Dataset, folder: str | Path, *, progress: Callable[[str, float], None] | None = None
) -> Path:
    """Write a static site that works offline, and return the path of its index.html.

    An earlier report in the folder is replaced, and every other file is left alone. `progress` is called with the
    stage's name and the share of the work that is done.
    """
    variables = variables_shown(result)
    with report_folder(Path(folder)) as site:
        pages, briefs = [], []
        for number, variable in enumerate(variables):
            view, findings = View(result, variable), check_table(result, variable)
            stations = station_payloads(view, findings)
            figures = Figures(result, view)
            stations = ({**page, "tables": figures.of_station(row)} for row, page in enumerate(stations))
            parts: list[str] = []
            while part := list(islice(stations, STATIONS_IN_A_FILE)):
                if progress:
                    done = len(parts) * STATIONS_IN_A_FILE / len(view.ids)
                    progress(f"Drawing {variable}", (number + done) / len(variables))
                parts.append(site.add("stations", "js", f"document.currentScript.stations={_literal(part)};\n"))
            pages.append({**variable_payload(result, view, findings), "files": parts})
            headings = {key: heading._asdict() for key, heading in figures.headings.items()}
            pages[-1] |= {"headings": headings, "tables": figures.of_network()}
            briefs.append(brief(figures))
        network = {**network_payload(result), "variables": pages, "stations_in_a_file": STATIONS_IN_A_FILE}
        code = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
        addresses = {
            "network": site.add("network", "js", f"const NETWORK={_literal(network)};\n"),
            "code": site.add("code", "js", code),
            "style": site.add("style", "css", "\n".join(_asset(f"{name}.css") for name in _STYLES)),
        }
        site.write_index(_index(result, addresses, briefs))
    return site.index


def _literal(data: Any) -> str:
    # Data comes as scripts, since a page on file:// may not fetch. NaN is not JSON, but it is JavaScript.
    return json.dumps(data, separators=(",", ":"), ensure_ascii=True)


def _asset(name: str) -> str:
    return (files("homog.report") / "assets" / name).read_text(encoding="utf-8")


def _index(result: xr.Dataset, addresses: dict[str, str], briefs: list[Brief]) -> str:
    from jinja2 import Environment, StrictUndefined

    provenance = provenance_of(result)
    inputs = map_text(provenance["inputs"], without_credentials)
    template = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return template.from_string(_asset("index.html")).render(
        signature=SIGNATURE,
        addresses=addresses,
        briefs=briefs,
        stations=result.sizes["station"],
        period=years_held(result),
        version=__version__,
        credit=SHORELINE_CREDIT,
        sources=[
            f"{key.capitalize()}: {result.attrs[key]}" for key in ("license", "acknowledgement") if key in result.attrs
        ],
        created=provenance["created"],
        inputs=inputs[:_MOST_INPUTS_LISTED],
        input_count=len(inputs),
        decisions=provenance["decisions"],
        settings={part: list(_flat(provenance[part] or {})) for part in ("method", "config", "run", "versions")},
    )


def _flat(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
