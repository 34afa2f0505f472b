"""Data files: CSV that is safe to open in a spreadsheet, and NetCDF."""

import io
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import pandas as pd
import xarray as xr

from ..errors import InputError
from .outputs import write_file

NETCDF = (".nc", ".nc4", ".netcdf", ".cdf")


def _as_text(value: object) -> object:
    """A spreadsheet would take text that starts like a formula for one."""
    formula = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) and not re.fullmatch(r"-[\d.]+", value)
    return f"'{value}" if formula else value


def write_csv(rows: pd.DataFrame, out: TextIO) -> None:
    text = {name: rows[name].map(_as_text) for name in rows if not pd.api.types.is_numeric_dtype(rows[name])}
    rows.assign(**text).rename(columns=_as_text).to_csv(out, index=False, lineterminator="\n")


def write_netcdf(path: Path, data: xr.Dataset | xr.DataTree, engine: Any = "h5netcdf") -> None:
    if isinstance(data, xr.Dataset):  # An empty column of objects has no type to go by, and ours hold text.
        data = data.assign_coords(
            {k: x.astype(str) for k, x in data.coords.items() if x.dtype == object and not x.size}
        )
    with tempfile.TemporaryDirectory() as scratch:
        data.to_netcdf(file := Path(scratch, "data.nc"), engine=engine)
        write_file(path, file.read_bytes())


def write_data(path: Path, dataset: xr.Dataset, as_table: Callable[[], pd.DataFrame]) -> None:
    if path.suffix.lower() in NETCDF:
        # NetCDF 3 needs no further library, and has no 64-bit integers.
        wide = {
            name: x.astype(float) for name, x in dataset.coords.items() if x.dtype == int and (abs(x) >= 2**31).any()
        }
        dataset = dataset.assign_coords(wide)
        # It also has no dimension of length zero, which the NetCDF 4 that h5netcdf writes does have.
        write_netcdf(path, dataset, "h5netcdf" if 0 in dataset.sizes.values() else "scipy")
    elif path.suffix.lower() not in (".csv", ".txt", ""):
        raise InputError(f"{path}: should end in .csv or .nc")
    else:
        write_table(path, as_table())


def write_table(path: Path, rows: pd.DataFrame) -> None:
    text = io.StringIO()
    write_csv(rows, text)
    write_file(path, text.getvalue().encode())
