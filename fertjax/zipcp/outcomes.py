"""What real surveys hold that the paper's model cannot: checking ages at first birth."""

import numpy as np
import pandas as pd

from fertjax.runtime.errors import InputError, notify
from fertjax.surveys.columns import count_women, name_rows, numbers
from fertjax.zipcp.blocks import AgeRange


def possible_women(table: pd.DataFrame, ages: AgeRange, drop: bool) -> np.ndarray:
    """Which women's first births the model allows. The others are an error, unless `drop`."""
    first_birth = np.floor(numbers(table, "age_first_birth"))
    faults = {
        "a first birth after her present age": first_birth > np.floor(numbers(table, "age")),
        f"a first birth after age {ages.end}": first_birth > ages.end,
        "an age at first birth but no children": (numbers(table, "children") == 0)
        & ~np.isnan(first_birth),
    }
    impossible = np.any(list(faults.values()), axis=0)
    if impossible.any():
        count = count_women(impossible.sum())
        causes = "; ".join(
            f"{fault} ({name_rows(table, rows)})" for fault, rows in faults.items() if rows.any()
        )
        if not drop:
            raise InputError(
                f"The records of {count} are impossible: {causes}. Rows go by the table's index, "
                "which for a file counts women from 0. Mend them, or leave them out with "
                "drop_impossible=True (--drop-impossible)."
            )
        notify(f"Left out {count} with impossible records: {causes}.")
    return ~impossible


def timed_mothers(table: pd.DataFrame) -> np.ndarray:
    """The mothers whose first birth enters the likelihood."""
    known = table[["age", "age_first_birth"]].notna().all(axis=1).to_numpy()
    return known & (numbers(table, "children") > 0)


def report_first_births(table: pd.DataFrame, kept: np.ndarray, ages: AgeRange) -> None:
    timed = kept & timed_mothers(table)
    if early := (timed & (numbers(table, "age_first_birth") < ages.origin)).sum():
        notify(
            f"First births before {ages.origin} count as at {ages.origin}: {early:,} of "
            f"{timed.sum():,} ({early / timed.sum():.0%}). A lower origin= would keep their ages."
        )
    if untimed := (kept & ~timed & (numbers(table, "children") > 0)).sum():
        notify(
            f"Mothers with no age at first birth, or no present age, contribute only their number "
            f"of children: {count_women(untimed)}."
        )
