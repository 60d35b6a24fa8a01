"""The women whom a prediction is for, and the layout of its table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fertjax.runtime.errors import InputError
from fertjax.surveys.columns import as_covariates, require_columns
from fertjax.surveys.groups import Groups


def subjects(
    women: Any,
    table: pd.DataFrame,
    fitted: Sequence[np.ndarray],
    groups: Groups,
    variables: list[str],
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The women to predict for, and the positions among them of each group's.

    Args:
        women: The caller's. None stands for each combination of covariates among those fitted.
        table: The women of the fit.
        fitted: The positions in `table` of each group's fitted women.
        variables: The columns that a prediction needs.
    """
    if women is None:
        names = list(dict.fromkeys([*groups.by, *variables]))
        seen = table[names].iloc[np.concatenate(fitted)]
        women = seen.drop_duplicates().sort_values(names) if names else seen.iloc[:1]
        women = women.reset_index(drop=True)
    women = as_covariates(women)
    if not len(women):
        raise InputError("There are no women to predict for.")
    require_columns(women, variables, "A prediction")
    return women, groups.members(women)


def label_subjects(
    women: pd.DataFrame,
    groups: Groups,
    variables: list[str],
    outcomes: Mapping[str, Any],
    figures: Mapping[str, np.ndarray],
) -> pd.DataFrame:
    """A row for each woman and outcome: her index label, her covariates, the outcome, the figures.

    Args:
        outcomes: Columns with a value for each outcome.
        figures: Columns with a value for each woman and outcome, woman by woman.
    """
    each = len(next(iter(outcomes.values())))
    rows = np.repeat(np.arange(len(women)), each)
    taken = {"woman", *groups.by, *outcomes, *figures}
    columns = {"woman": women.index.to_flat_index()[rows]}
    columns |= {name: women[name].array[rows] for name in variables if name not in taken}
    columns |= {name: np.tile(values, len(women)) for name, values in outcomes.items()}
    return pd.DataFrame(columns | dict(figures))
