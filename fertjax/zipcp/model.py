"""The ZIP-CP model tied to a table of women, and each group's posterior as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fertjax.surveys.columns import numbers, relative_weights
from fertjax.surveys.design import Design
from fertjax.surveys.groups import Groups, require_finite
from fertjax.zipcp.blocks import AGE_BLOCKS, BLOCKS, AgeRange
from fertjax.zipcp.likelihood import Outcomes, Posterior, Shape, collapse
from fertjax.zipcp.outcomes import timed_mothers


@dataclass(frozen=True)
class Model:
    """Everything that a posterior depends on.

    Attributes:
        table: The columns used, for all the women given.
        members: The positions in `table` of each group's fitted women.
        rows: For each block, each woman's row of its design's matrix.
    """

    table: pd.DataFrame
    groups: Groups
    members: list[np.ndarray]
    designs: dict[str, Design]
    rows: dict[str, np.ndarray]
    scales: dict[str, float]
    ages: AgeRange
    weights: str | None

    @cached_property
    def terms(self) -> pd.DataFrame:
        """A row a coefficient: its block, its term and the part of the formula that made it."""
        rows = [
            (block, term, source)
            for block, design in self.designs.items()
            for term, source in zip(design.terms, design.sources, strict=True)
        ]
        return pd.DataFrame(rows, columns=["block", "term", "source"])

    @property
    def names(self) -> list[str]:
        """Each coefficient as `block:term`."""
        return list(self.terms["block"] + ":" + self.terms["term"])

    def place(self, block: str) -> np.ndarray:
        """Which of the coefficients are a block's."""
        return (self.terms["block"] == block).to_numpy()

    def variables(self, blocks: tuple[str, ...] = BLOCKS) -> list[str]:
        names = (name for block in blocks for name in self.designs[block].formula.variables)
        return list(dict.fromkeys(names))

    def outcomes(self, group: int) -> Outcomes:
        own = self.table.iloc[self.members[group]]
        timed = timed_mothers(own)
        return Outcomes(
            children=numbers(own, "children"),
            weight=relative_weights(own, self.weights),
            timed=timed,
            years=self.ages.years(numbers(own, "age_first_birth")[timed]),
            limit=self.ages.years(numbers(own, "age")[timed]),
        )

    def posterior(self, group: int) -> Posterior:
        women, outcomes = self.members[group], self.outcomes(group)
        matrices = {
            block: design.matrix[
                self.rows[block][women[outcomes.timed] if block in AGE_BLOCKS else women]
            ]
            for block, design in self.designs.items()
        }
        require_finite(*matrices.values())
        precision = self.terms["block"].map(self.scales).to_numpy(float) ** -2
        shape = Shape(len(self.designs["beta1"].terms), self.ages.span)
        return Posterior(*collapse(matrices, outcomes), precision, shape)
