"""The products that a config asks for, as files in one folder."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from homog.config import Products
from homog.errors import HomogError
from homog.products import indices, normals, series, trends, write_product
from homog.products.data import period_of
from homog.products.extremes.calculation import require_days


def check_products(data: xr.Dataset, wanted: Products, config: Path, *, has_all_years: bool = True) -> None:
    """Refuse before the work what these records, or this result, can never give."""
    periods = [("normals", period) for period in wanted.normals]
    periods += [("trends", period) for period in wanted.trends if period != "all"]
    periods += [("base", wanted.base)] if wanted.series and wanted.base else []
    with _blaming(config):
        if wanted.indices:
            require_days(data)
        for key, period in periods if has_all_years else ():
            period_of(period, data, key)


def write_products(result: xr.Dataset, wanted: Products, config: Path, folder: Path) -> None:
    check_products(result, wanted, config)
    folder.mkdir(exist_ok=True)
    with _blaming(config):
        for stem, found in _made(result, wanted):
            for ending in wanted.formats:
                write_product(found, folder / f"{stem}.{ending}")


@contextmanager
def _blaming(config: Path) -> Iterator[None]:
    try:
        yield
    except HomogError as error:
        raise HomogError(f"{config}: [products] cannot be made: {str(error).removeprefix('--')}") from None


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
