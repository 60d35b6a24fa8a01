"""Estimates laid out as in the paper: a row for each level and a column for each transition."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fertjax.progression.model import Model

_WORDS = {"reference": "Ref", "absent": "-", "not_reached": "-"}


def transition_name(parity: int) -> str:
    return f"{parity} to {parity + 1}"


def paper_table(model: Model, params: pd.DataFrame, *, se: bool, digits: int) -> pd.DataFrame:
    """`params` has the groups in order, each with the same terms."""
    source: dict[str, str] = {}
    for part in model.covariates.values():
        source |= dict(zip(part.design.terms, part.design.sources, strict=True))
    order = list(dict.fromkeys(source.values()))
    terms = sorted(source, key=lambda term: order.index(source[term]))
    labels = {
        "covariate": [*(source[term] for term in terms), "Women at risk"],
        "level": [*(_level(term, source[term]) for term in terms), ""],
    }
    parts = []
    for group, rows in enumerate(np.array_split(np.arange(len(params)), len(model.groups))):
        cells = {
            (row.parity, row.term): _cell(row, se, digits) for row in params.iloc[rows].itertuples()
        }
        columns = {
            transition_name(parity): [
                *(cells.get((parity, term), "") for term in terms),
                f"{len(model.at_risk(group, parity)):,}",
            ]
            for parity in model.parities
        }
        parts.append(pd.DataFrame(labels | columns))
    return model.groups.stack(parts)


def _level(term: str, source: str) -> str:
    """What the term's name adds to its source's: `urban` for `residence[T.urban]`."""
    if term == source:
        return ""
    return " × ".join(re.findall(r"\[(?:T\.)?((?:(?!\[T\.).)*?)\](?=:|$)", term)) or term


def _cell(row: Any, with_se: bool, digits: int) -> str:
    if row.status != "ok":
        return _WORDS.get(row.status, row.status)
    # A covariate in the millions has a coefficient that fixed decimals would show as zero.
    style = f".{digits}g" if row.se < 10.0**-digits else f".{digits}f"
    return f"{row.estimate:{style}}" + (f" ({row.se:{style}})" if with_se else "")
