"""Predictions for given women (the paper's equations 7 to 9), and for a survey as a whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fertjax.runtime.errors import warn
from fertjax.runtime.precision import float64
from fertjax.surveys.columns import numbers
from fertjax.surveys.distinct import distinct_rows
from fertjax.surveys.subjects import label_subjects, subjects
from fertjax.zipcp.blocks import BLOCKS, COUNT_BLOCKS, AgeRange
from fertjax.zipcp.model import Model
from fertjax.zipcp.probabilities import children_chances, first_birth_chance, joint_chances
from fertjax.zipcp.running import Sample

KINDS = {
    "children": COUNT_BLOCKS,
    "age_first_birth": BLOCKS,
    "joint": BLOCKS,
    "childless": ("beta2",),
}
_LIMITS = (0.025, 0.975)
# Sums over the number of children stop at the first of these that leaves out next to nothing.
_SUM_LENGTHS = (16, 32, 64, 128)
_SURVEY_DRAWS = 100


@dataclass(frozen=True)
class _Question:
    """What to predict. The last number of children, `most`, stands for that many or more."""

    kind: str
    most: int
    ages: AgeRange

    def outcomes(self) -> dict[str, Any]:
        ages, counts = self.ages.origin + np.arange(self.ages.span + 1), np.arange(self.most + 1)
        if self.kind == "childless":
            return {"first_birth_by": [self.ages.end]}
        if self.kind == "age_first_birth":
            return {"age_first_birth": ages}
        if self.kind == "children":
            return {"children": counts, "children_open": counts == self.most}
        counts = np.append(0, np.repeat(counts[1:], len(ages)))
        return {
            "children": counts,
            "children_open": counts == self.most,
            "age_first_birth": np.append(np.nan, np.tile(ages, self.most)),
        }

    def chances(self, indices: dict[str, np.ndarray], age: float) -> np.ndarray:
        """A row a draw and a column an outcome. Ages are joint with being a mother."""
        if self.kind == "childless":
            years = max(np.floor(age) - self.ages.origin, 0)
            return first_birth_chance(indices["beta2"], years, self.ages.span)[:, None]
        if self.kind == "children":
            return np.asarray(children_chances(indices["beta1"], indices["delta"], self.most))
        length = _sum_length(indices["beta1"].max(), self.most)
        limit = np.float64(self.ages.years(np.asarray(age)))
        joint = np.asarray(joint_chances(*indices.values(), limit, length, self.ages.span))
        if self.kind == "age_first_birth":
            return joint.sum(axis=1)
        childless = np.asarray(children_chances(indices["beta1"], indices["delta"], 1))[:, :1]
        closed = joint[:, : self.most - 1].reshape(len(joint), -1)
        return np.hstack([childless, closed, joint[:, self.most - 1 :].sum(axis=1)])

    def summarise(self, chances: np.ndarray) -> np.ndarray:
        """The predictive probability and its limits. Equation 9 is a ratio of two means."""
        mean = chances.mean(axis=0)
        if self.kind == "age_first_birth":
            total = np.maximum(chances.sum(axis=1, keepdims=True), np.finfo(float).tiny)
            mean, chances = mean / total.mean(), chances / total
        ordered = np.sort(chances.T, axis=1)  # Several times as fast as np.quantile.
        places = np.round(np.multiply(_LIMITS, len(chances) - 1)).astype(int)
        return np.column_stack([mean, ordered[:, places]])


def predict(
    model: Model, samples: list[Sample], women: Any, kind: str, most: int | None, draws: int
) -> pd.DataFrame:
    question = _Question(kind, most or _most_children(model), model.ages)
    ages = [] if kind == "children" else ["age"]
    variables = list(dict.fromkeys([*ages, *model.variables(KINDS[kind])]))
    chosen, members = subjects(women, model.table, model.members, model.groups, variables)
    outcomes, parts = question.outcomes(), []
    matrices, age = _covariates(model, chosen, kind)
    for sample, rows in zip(samples, members, strict=True):
        code, first = distinct_rows(age[rows], *(matrix[rows] for matrix in matrices.values()))
        figures = np.full((len(first), len(next(iter(outcomes.values()))), 3), np.nan)
        with float64():
            for number, indices, own_age in _indices(
                model, sample, matrices, age, rows[first], draws
            ):
                figures[number] = question.summarise(question.chances(indices, own_age))
        value, low, high = figures[code].reshape(-1, 3).T
        lacking = "missing_covariate" if sample.exists else sample.status
        columns = {"probability": value, "probability_low": low, "probability_high": high}
        columns["status"] = np.where(np.isnan(value), lacking, sample.status)
        parts.append(label_subjects(chosen.iloc[rows], model.groups, variables, outcomes, columns))
    if kind == "childless":
        warn(
            "The likelihood never sees a childless woman's later first birth, so this chance rests "
            "on the Poisson form alone, and the paper leaves it to future research. It can be "
            "absurd: on the DHS model survey it is 99.98% at age 40 and 73% at 48."
        )
    return model.groups.stack(parts)


def frequencies(model: Model, group: int, sample: Sample) -> pd.DataFrame:
    """One group's observed shares, beside the mean prediction for its own women."""
    seen, women = model.outcomes(group), model.table.iloc[model.members[group]]
    most, timed = _most_children(model), seen.timed
    parts = {
        "children": (women, seen.weight, np.minimum(seen.children, most), 0),
        "age_first_birth": (women[timed], seen.weight[timed], seen.years, model.ages.origin),
    }
    tables = []
    for kind, (own, weight, values, start) in parts.items():
        if not sample.exists or own.empty:
            continue
        shares = _mean_chances(model, sample, _Question(kind, most, model.ages), own, weight)
        observed = np.bincount(values.astype(int), weight, shares.shape[1]) / weight.sum()
        low, high = np.quantile(shares, _LIMITS, axis=0)
        figures = {"predicted": shares.mean(axis=0), "predicted_low": low, "predicted_high": high}
        labels = {"outcome": kind, "value": start + np.arange(len(observed)), "observed": observed}
        tables.append(pd.DataFrame(labels | figures))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _mean_chances(
    model: Model, sample: Sample, question: _Question, women: pd.DataFrame, weight: np.ndarray
) -> np.ndarray:
    """Under each draw, the mean over women of their own distributions."""
    matrices, age = _covariates(model, women, question.kind)
    code, first = distinct_rows(age, *matrices.values())
    share, total = np.bincount(code, weight) / weight.sum(), np.zeros(())
    with float64():
        for number, indices, own_age in _indices(
            model, sample, matrices, age, first, _SURVEY_DRAWS
        ):
            chances = question.chances(indices, own_age)
            total = total + share[number] * chances / chances.sum(axis=1, keepdims=True)
    return total


def _covariates(
    model: Model, women: pd.DataFrame, kind: str
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    matrices = {block: model.designs[block].apply(women) for block in KINDS[kind]}
    return matrices, np.zeros(len(women)) if kind == "children" else np.floor(numbers(women, "age"))


def _indices(
    model: Model,
    sample: Sample,
    matrices: dict[str, np.ndarray],
    age: np.ndarray,
    rows: np.ndarray,
    draws: int,
) -> Iterator[tuple[int, dict[str, np.ndarray], float]]:
    """For each of `rows` that has its covariates: its number, its indices by draw, and its age."""
    if not sample.exists:
        return
    pooled = sample.pooled
    thinned = pooled[np.linspace(0, len(pooled) - 1, min(draws, len(pooled))).astype(int)]
    blocks = {block: thinned[:, model.place(block)] for block in matrices}
    for number, row in enumerate(rows):
        indices = {block: blocks[block] @ matrix[row] for block, matrix in matrices.items()}
        if np.isfinite(age[row] + sum(index[0] for index in indices.values())):
            yield number, indices, age[row]


def _most_children(model: Model) -> int:
    return max(int(np.nanmax(numbers(model.table, "children"), initial=0)), 4)


def _sum_length(largest_index: float, most: int) -> int:
    mean = np.exp(min(largest_index, 10.0))
    enough = (one for one in _SUM_LENGTHS if one >= most and special.pdtrc(one, mean) < 1e-9)
    return next(enough, max(most, _SUM_LENGTHS[-1]))
