"""Write tables as CSV, Parquet or xlsx, atomically."""

from __future__ import annotations

import os
import sys
from pathlib import Path

import pandas as pd

from fertjax.runtime.errors import InputError
from fertjax.runtime.files import atomic_path


def check_writable(path: str | os.PathLike[str]) -> None:
    """Fail now if `write_table` would fail later."""
    if str(path) != "-" and not os.access(Path(path).parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is missing or read-only.")


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV, Parquet or xlsx by the ending of `path`; `-` is CSV on standard output."""
    if str(path) == "-":
        table.to_csv(sys.stdout, index=False)
        return
    check_writable(path)
    with atomic_path(path) as scratch, open(scratch, "wb") as file:
        if str(path).endswith(".parquet"):
            table.to_parquet(file, index=False)
        elif str(path).endswith(".xlsx"):
            table.to_excel(file, index=False, engine="xlsxwriter")
        else:
            table.to_csv(file, index=False)
