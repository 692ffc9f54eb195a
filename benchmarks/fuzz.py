"""Fuzz one family of parsers, guided by coverage. Nothing but a HomogError may come out.

    pip install atheris
    python benchmarks/fuzz.py tables --minutes 10

It starts from the files in tests/sources/samples, and stops after that much CPU time. The first input for each fault is
kept in the folder that it names, and the exit code is 1 if there was any.
"""

from __future__ import annotations

import argparse
import gc
import gzip
import io
import json
import os
import sys
import tarfile
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path
from typing import Any

import atheris
import pandas as pd
import xarray as xr

with atheris.instrument_imports(include=["homog"]):
    from homog import HomogError
    from homog.sources import limits, read, read_stations
    from homog.sources.files.archives import Source
    from homog.sources.formats import TABLE, format_of

SAMPLES = Path(__file__).parents[1] / "tests" / "sources" / "samples"
OWN_FORMATS = ("noaa", "dwd", "sef", "climatol", "netcdf")
FAMILIES = ("tables", "dialects", "toml", "lists", "histories", "archives", *OWN_FORMATS)
OPTIONS: tuple[dict[str, Any], ...] = (
    {"variable": "prcp"},
    {},
    {"variable": "tmax", "units": "F", "date_order": "dmy", "decimal": ","},
    {"variable": "prcp", "flags": {"S": "suspect", "A": "accumulated"}, "codes": {"*": "deferred"}, "units": "mm"},
    {"variable": "prcp", "station_columns": True, "crs": "EPSG:25830", "only": ["A", "A1", "77", "USC00770001"]},
)
DIALECT = b"""like = "eccc"
recognize = { headings = ["year", ["r*", "x"]], cells = { year = '\\d+' }, above = "Rain" }
columns = { year = "year", month = "month" }
[variables.prcp]
column = "rain"
units = "0.1 mm"
flag_column = "qc"
flags = { S = "suspect", "/[A-C]/" = "trace" }
"""
# Damaged bytes would test the NetCDF library, and can crash it. So these descriptions are mutated, and then written.
TIME = {"units": "days since 1950-01-01", "calendar": "noleap"}
NETCDF = (
    {
        "time": [["time"], [0, 31], TIME | {"bounds": "b"}],
        "b": [["time", "n"], [[0, 31], [31, 59]], {}],
        "id": [["s"], ["A", "B"], {"cf_role": "timeseries_id"}],
        "lat": [["s"], [1.5, 2], {}],
        "prcp": [["s", "time"], [[1, 2.5], [3, 4]], {"units": "m", "scale_factor": 0.1, "missing_value": 4}],
    },
    {
        "time": [["obs"], [0, 1, 1], TIME],
        "count": [["s"], [2, 1], {"sample_dimension": "obs"}],
        "pr": [["obs"], [1, 2, 3], {"standard_name": "precipitation_amount"}],
    },
    {
        "time": [["obs"], [0, 1, 1], {"units": "months since 1950-01"}],
        "name": [["s"], ["A", "B"], {}],
        "index": [["obs"], [0, 0, 1], {"instance_dimension": "s"}],
        "tp": [["obs"], [1, 2, 3], {"units": "mm"}],
    },
)


def write_netcdf(path: Path) -> bool:
    """Replace a description by its file, if it still describes one."""
    try:
        variables = {name: tuple(parts) for name, parts in json.loads(path.read_bytes()).items()}
        xr.Dataset(variables).to_netcdf(path, format="NETCDF3_CLASSIC", engine="netcdf4")
    except Exception:
        return False
    return True


def seeds(family: str, folder: Path) -> dict[str, bytes]:
    table = (SAMPLES / "tables" / "years.csv").read_bytes()
    if family == "toml":
        return {"dialect.toml": DIALECT}
    if family == "netcdf":
        return {f"{number}.nc": json.dumps(variables).encode() for number, variables in enumerate(NETCDF)}
    if family == "archives":
        pd.read_csv(io.BytesIO(table)).to_excel(folder / "book.xlsx", index=False)
        with zipfile.ZipFile(folder / "a.zip", "w") as archive:
            archive.writestr("a.csv.gz", gzip.compress(table))
        with tarfile.open(folder / "a.tar", "w", format=tarfile.USTAR_FORMAT) as tar:
            tar.add(SAMPLES / "tables" / "years.csv", "a.csv")
        (folder / "a.tar").write_bytes((folder / "a.tar").read_bytes()[:2048])
    else:
        folder = SAMPLES / family
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def attempt(family: str, path: Path, options: dict[str, Any]) -> None:
    if family == "netcdf" and not write_netcdf(path):
        return
    if family in OWN_FORMATS and format_of(Source(path.name, io.BytesIO(path.read_bytes()), path)) is TABLE:
        return  # else most of the time would go to the tables again
    if family == "lists":
        read_stations(path, crs=options.get("crs"))
    elif family == "histories":
        read(SAMPLES / "noaa" / "USH00770001.raw.prcp", history=path)
    elif family == "toml":
        read(SAMPLES / "tables" / "long.csv", dialect=path, **options)
    else:
        read(path.parent if family == "climatol" else path, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--folder", type=Path, help="keep the inputs here, and go on from them")
    arguments = parser.parse_args()
    family, top = arguments.family, (arguments.folder or Path(tempfile.mkdtemp())) / arguments.family
    for name in ("seeds", "corpus", "work", "faults"):
        (top / name).mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    limits.GRID_VALUES = 10**7  # a mistyped year would take most of the time
    files = seeds(family, top / "seeds")
    for number, (name, content) in enumerate(files.items()):
        (top / "corpus" / name).write_bytes(bytes([number, 0]) + content)
    faults: set[str] = set()
    runs, start = 0, time.process_time()

    def run(data: bytes) -> None:
        """The first two bytes choose the file's name and the options."""
        nonlocal runs
        runs += 1
        if runs % 20 == 0:
            gc.collect()  # a traceback's cycles can hold large arrays
        choice, settings = data.ljust(2)[:2]
        for name, content in files.items() if family == "climatol" else ():
            (top / "work" / name).write_bytes(content)
        path = top / "work" / list(files)[choice % len(files)]
        path.write_bytes(data[2:])
        try:
            attempt(family, path, OPTIONS[settings % len(OPTIONS)])
        except HomogError:
            pass
        except Exception as error:
            place = [frame for frame in traceback.extract_tb(error.__traceback__) if "homog" in frame.filename][-1]
            if (fault := f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}") not in faults:
                faults.add(fault)
                (top / "faults" / fault).write_bytes(data)
                print(f"{fault}: {error!s:.200}\n  {place.line}\n  {data!r:.400}", flush=True)
        if (minutes := (time.process_time() - start) / 60) >= arguments.minutes:
            print(
                f"{family}: {runs:,} inputs in {minutes:.1f} CPU minutes, {len(faults)} faults; see {top}", flush=True
            )
            os._exit(bool(faults))  # libFuzzer has no other way to stop

    flags = ["-max_len=4096", "-verbosity=0", "-rss_limit_mb=4096", f"-artifact_prefix={top / 'faults'}/"]
    atheris.Setup([sys.argv[0], str(top / "corpus"), *flags], run)
    gc.freeze()
    atheris.Fuzz()


if __name__ == "__main__":
    main()
