"""The products that a config asks for, as files in one folder."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from homog.config import Products
from homog.errors import HomogError
from homog.products import indices, normals, series, trends, write_product


def write_products(result: xr.Dataset, wanted: Products, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    try:
        for stem, found in _made(result, wanted):
            for ending in wanted.formats:
                write_product(found, folder / f"{stem}.{ending}")
    except HomogError as error:
        raise HomogError(f"The config's [products] cannot be made: {str(error).removeprefix('--')}") from None


def _made(result: xr.Dataset, wanted: Products) -> Iterator[tuple[str, xr.Dataset]]:
    for period in wanted.normals:
        yield f"normals_{period}", normals(result, period)
    if wanted.series:
        yield "series", series(result)
        yield "anomalies", series(result, anomalies=True, base=wanted.base)
        yield "anomalies_network", series(result, network=True, base=wanted.base)
    for period in wanted.trends:
        years = None if period == "all" else period
        yield f"trends_{period}", trends(result, years)
        yield f"trends_network_{period}", trends(result, years, network=True)
    if wanted.indices:
        yield "indices", indices(result, wanted.base or "1961-1990", compare=True)
