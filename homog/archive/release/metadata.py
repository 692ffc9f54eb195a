"""What a release says of itself: its citation and licence, DataCite's and ACDD's fields, and W3C PROV."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count
from typing import Any

from homog._version import __version__
from homog.archive.release.record import Record, Step
from homog.config import Creator

_IDENTIFIER_SCHEMES = {"orcid.org": "ORCID", "ror.org": "ROR", "isni.org": "ISNI"}


def citation(record: Record) -> str:
    """In the form that DataCite recommends."""
    about = record.publication
    creators = "; ".join(creator.name for creator in about.creators)
    parts = [f"{creators} ({record.published[:4]}): {about.title}", f"Version {record.version}", about.publisher]
    link = f" https://doi.org/{about.doi}" if about.doi else ""
    return " ".join(f"{str(part).rstrip('.')}." for part in [*parts, "(dataset)"]) + link


def citation_file(record: Record) -> str:
    credit = record.publication.source_credit
    return f"{citation(record)}\n" + (f"\nPlease also credit the source of the records:\n{credit}\n" if credit else "")


def licence_file(record: Record) -> str:
    about = record.publication
    lines = [f"{about.title}, version {record.version}", "", f"Licence of the data: {about.licence}"]
    lines += [f"Its terms: {about.licence_url}"] if about.licence_url else []
    lines += ["", "The files in inputs/ remain under their provider's terms.", about.source_credit or ""]
    return "\n".join(lines).rstrip() + "\n"


def bag_info(record: Record) -> dict[str, str]:
    about = record.publication
    fields = {
        "Source-Organization": about.publisher,
        "Contact-Name": about.contact,
        "External-Description": about.title,
        "External-Identifier": record.label,
        "Bag-Group-Identifier": f"doi:{about.doi}" if about.doi else record.name,
        "Bagging-Date": record.published[:10],
        "Bag-Software-Agent": f"homog {__version__}",
    }
    return _filled(fields)


def acdd(record: Record) -> dict[str, str]:
    """The global attributes that a released NetCDF file gains."""
    about = record.publication
    fields = {
        "title": about.title,
        "summary": about.description,
        "keywords": ", ".join(about.keywords),
        "id": record.label,
        "product_version": str(record.version),
        "date_issued": record.published,
        "creator_name": "; ".join(creator.name for creator in about.creators),
        "institution": about.publisher,
        "publisher_name": about.publisher,
        "publisher_email": about.contact if "@" in (about.contact or "") else None,
        "license": f"{about.licence} ({about.licence_url})" if about.licence_url else about.licence,
        "acknowledgement": about.source_credit,
        "references": citation(record),
        "metadata_link": about.doi and f"https://doi.org/{about.doi}",
    }
    return _filled(fields)


def datacite(record: Record, attrs: Mapping[str, Any]) -> dict[str, Any]:
    """DataCite's schema 4.7 as JSON. `attrs` are the NetCDF file's."""
    about = record.publication
    descriptions = {"Abstract": attrs["summary"], "Methods": attrs["history"], "Other": about.source_credit}
    digits = len({"daily": "1961-01-31", "monthly": "1961-01", "annual": "1961"}[attrs["frequency"]])
    period = f"{attrs['time_coverage_start'][:digits]}/{attrs['time_coverage_end'][:digits]}"
    sides = {"southBoundLatitude": "lat_min", "northBoundLatitude": "lat_max"}
    sides |= {"westBoundLongitude": "lon_min", "eastBoundLongitude": "lon_max"}
    box = {side: float(attrs[f"geospatial_{key}"]) for side, key in sides.items() if f"geospatial_{key}" in attrs}
    sources = {file["address"].rpartition("/")[0] + "/" for file in record.runs[-1].inputs if "://" in file["address"]}
    dates = {"Issued": record.published[:10], "Created": record.runs[-1].created[:10], "Collected": period}
    fields = {
        "doi": about.doi,
        "alternateIdentifiers": [{"alternateIdentifier": record.label, "alternateIdentifierType": "Local"}],
        "creators": [_datacite_creator(creator) for creator in about.creators],
        "titles": [{"title": about.title}],
        "publisher": {"name": about.publisher},
        "publicationYear": record.published[:4],
        "types": {"resourceTypeGeneral": "Dataset", "resourceType": "Homogenized weather station records"},
        "version": str(record.version),
        "subjects": [{"subject": word} for word in dict.fromkeys(about.keywords or attrs["keywords"].split(", "))],
        "dates": [{"date": date, "dateType": kind} for kind, date in dates.items()],
        "formats": ["application/x-netcdf", "text/csv"],
        "rightsList": [_filled({"rights": about.licence, "rightsUri": about.licence_url})],
        "descriptions": [
            {"description": text, "descriptionType": kind} for kind, text in _filled(descriptions).items()
        ],
        "geoLocations": [{"geoLocationBox": box}] if len(box) == len(sides) else None,
        "relatedIdentifiers": [
            {"relatedIdentifier": address, "relatedIdentifierType": "URL", "relationType": "IsDerivedFrom"}
            for address in sorted(sources)
        ],
        "schemaVersion": "http://datacite.org/schema/kernel-4",
    }
    return _filled(fields)


def _datacite_creator(creator: Creator) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "name": creator.name,
        "nameType": "Personal" if creator.kind == "person" else "Organizational",
    }
    if creator.affiliation:
        fields["affiliation"] = [{"name": creator.affiliation}]
    if creator.identifier:
        scheme = next((name for host, name in _IDENTIFIER_SCHEMES.items() if host in creator.identifier), "Other")
        fields["nameIdentifiers"] = [{"nameIdentifier": creator.identifier, "nameIdentifierScheme": scheme}]
    return fields


def prov(record: Record, result_sha256: str) -> dict[str, Any]:
    """PROV-JSON: each run with the files, config and decisions that it used, and the release made of the last."""
    graph = _Graph()
    result = None
    for step in record.runs:
        result = _add_run(graph, record, step, result)
    about = {"prov:label": record.publication.title, "prov:location": record.result, "homog:sha256": result_sha256}
    release = graph.node("entity", record.label, about)
    publishing = graph.node("activity", f"publish-{record.label}", {"prov:startTime": record.published})
    graph.link("used", activity=publishing, entity=result)
    graph.link("wasGeneratedBy", entity=release, activity=publishing)
    graph.link("wasDerivedFrom", generatedEntity=release, usedEntity=result)
    for number, creator in enumerate(record.publication.creators, start=1):
        kind = _qualified("prov:Person" if creator.kind == "person" else "prov:Organization")
        agent = graph.node("agent", f"creator-{number}", {"prov:type": kind, "prov:label": creator.name})
        graph.link("wasAttributedTo", entity=release, agent=agent)
    if record.previous:
        previous = graph.node("entity", record.previous.rpartition("-")[0], {"prov:location": record.previous})
        graph.link("wasDerivedFrom", generatedEntity=release, usedEntity=previous, type=_qualified("prov:Revision"))
    return {"prefix": {"homog": "urn:homog:terms:", "this": f"urn:homog:{record.name}:"}, **graph.parts}


def _add_run(graph: _Graph, record: Record, step: Step, parent: str | None) -> str:
    about = {"homog:kind": step.kind, "homog:flowRunId": step.flow_run_id, "homog:stations": list(step.stations)}
    run = graph.node("activity", f"run-{step.id}", {"prov:endTime": step.created, **about})
    versions = {f"homog:version-{library}": version for library, version in step.versions.items()}
    software = graph.node("agent", f"software-{step.id}", {"prov:type": _qualified("prov:SoftwareAgent"), **versions})
    config = graph.node(
        "entity", f"config-{step.id}", {"prov:type": _qualified("prov:Plan"), "prov:location": "release.json"}
    )
    graph.link("wasAssociatedWith", activity=run, agent=software, plan=config)
    used = []
    for file in step.inputs:
        about = {"homog:address": file["address"], "homog:sha256": file["sha256"], "homog:bytes": file["bytes"]}
        used.append(
            graph.node(
                "entity", f"input-{file['sha256']}", {"prov:location": record.input_paths[file["sha256"]], **about}
            )
        )
    for number, decision in enumerate(step.decisions, start=1):
        about = {f"homog:{key}": value for key, value in decision.model_dump().items()}
        used.append(graph.node("entity", f"decision-{step.id}-{number}", about))
    result = graph.node("entity", f"result-{step.id}", {"homog:sha256": step.result_sha256})
    graph.link("wasGeneratedBy", entity=result, activity=run)
    if parent:
        used.append(parent)
        graph.link("wasDerivedFrom", generatedEntity=result, usedEntity=parent, type=_qualified("prov:Revision"))
    for entity in dict.fromkeys(used):
        graph.link("used", activity=run, entity=entity)
    return result


class _Graph:
    def __init__(self) -> None:
        self.parts: dict[str, dict[str, Any]] = {}
        self._numbers = count(1)

    def node(self, kind: str, name: str, attributes: Mapping[str, Any]) -> str:
        self.parts.setdefault(kind, {})[f"this:{name}"] = _filled(attributes)
        return f"this:{name}"

    def link(self, kind: str, **ends: Any) -> None:
        self.parts.setdefault(kind, {})[f"_:r{next(self._numbers)}"] = {f"prov:{end}": to for end, to in ends.items()}


def _qualified(name: str) -> dict[str, str]:
    return {"$": name, "type": "prov:QUALIFIED_NAME"}


def _filled(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value not in (None, "", [])}
