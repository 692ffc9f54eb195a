"""Open NetCDF files whatever their names."""

from __future__ import annotations

import mmap
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from homog.errors import HomogError

if TYPE_CHECKING:
    import netCDF4


def netcdf_file(path: Path, mode: Literal["r", "w"] = "r") -> netCDF4.Dataset:
    """Open a NetCDF file under any name. On Windows, the library takes a name's UTF-8 for the system's code page."""
    import netCDF4

    if not garbled_by_netcdf(path):
        return netCDF4.Dataset(path, mode)
    if mode == "r":
        with path.open("rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if path.stat().st_size else b"empty"
        return netCDF4.Dataset("in-memory.nc", memory=content)
    if (short := _short_name(path)).isascii():
        return netCDF4.Dataset(short, mode)
    try:
        return netCDF4.Dataset(path, mode, encoding="mbcs")
    except UnicodeEncodeError:
        raise HomogError(
            f"{path.parent}: cannot be written: the NetCDF library cannot spell this folder here. Choose another."
        ) from None


def garbled_by_netcdf(path: Path) -> bool:
    return sys.platform == "win32" and not str(path.absolute()).isascii()


def _short_name(path: Path) -> str:
    """The path with Windows' names of eight letters for its folders, where the volume keeps such names."""
    if sys.platform == "win32":
        import ctypes

        name = ctypes.create_unicode_buffer(32768)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path.parent.absolute()), name, len(name)):
            return str(Path(name.value, path.name))
    return str(path.absolute())
