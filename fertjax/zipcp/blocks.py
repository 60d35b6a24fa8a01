"""The model's four blocks of coefficients, and the settings that may differ between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fertjax.runtime.arguments import one_of, whole_number
from fertjax.runtime.errors import InputError
from fertjax.surveys.columns import require_columns
from fertjax.surveys.formulas import ParsedFormula, parse_formula

Formulas = str | Mapping[str, str]

BLOCKS = ("beta1", "delta", "beta2", "beta3")
COUNT_BLOCKS, AGE_BLOCKS = BLOCKS[:2], BLOCKS[2:]
MEANINGS = {
    "beta1": "number of children",
    "delta": "having any children",
    "beta2": "age at first birth",
    "beta3": "dependence",
}
PLOT_KINDS = ("frequencies", "coefficients", "traces")
_LONGEST_SPAN = 60


@dataclass(frozen=True)
class AgeRange:
    """The ages at which a first birth can happen. The model counts full years over `origin`."""

    origin: int
    end: int

    def __post_init__(self) -> None:
        span = whole_number("end_age", self.end) - whole_number("origin", self.origin)
        if not 1 <= span <= _LONGEST_SPAN:
            raise InputError(
                f"end_age ({self.end}) must lie 1 to {_LONGEST_SPAN} years after origin "
                f"({self.origin}). The paper has 49 and 15."
            )

    @property
    def span(self) -> int:
        return int(self.end - self.origin)

    def years(self, age: np.ndarray) -> np.ndarray:
        """Full years over the origin, kept within the range."""
        return np.clip(np.floor(age) - self.origin, 0, self.span)


def per_block(name: str, value: Any, default: Any) -> dict[str, Any]:
    """One value for all blocks, or a dict in which a block that is left out gets the default."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(BLOCKS, value)
    for block in value:
        one_of(f"block in {name}=:", block, BLOCKS)
    return {block: value.get(block, default) for block in BLOCKS}


def parse_blocks(formula: Any, table: pd.DataFrame) -> dict[str, ParsedFormula]:
    texts = per_block("formula", formula, "1")
    parsed = {block: parse_formula(text, table.columns) for block, text in texts.items()}
    for one in parsed.values():
        require_columns(table, one.variables, f"The formula {one.text!r}")
    return parsed
