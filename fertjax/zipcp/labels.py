"""Draws summarised as tables, and warnings in plain words when they need care."""

import numpy as np
import pandas as pd

from fertjax.runtime.errors import warn, warn_statuses
from fertjax.surveys.columns import count_women, listed
from fertjax.zipcp.diagnostics import diagnose
from fertjax.zipcp.kernels import STATISTICS
from fertjax.zipcp.model import Model
from fertjax.zipcp.running import Sample

_FIGURES = ("mean", "sd", "q05", "q95", "ess", "ess_tail", "rhat")
COLUMNS = (
    *("block", "term", *_FIGURES, "status", "note", "n", "mothers", "divergences", "step_size"),
    *("steps", "chain", "draw", *STATISTICS, "hypothesis", "df", "statistic", "p_value"),
    *("children", "age_first_birth", "probability", "woman"),
)
# The limits that Vehtari and others (2021) advise.
_HIGHEST_RHAT, _LOWEST_ESS = 1.01, 400
_FEWEST_WOMEN = 30


def label_sample(model: Model, group: int, sample: Sample) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One group's rows of `params`, and its row of `fits`."""
    params = model.terms[["block", "term"]].assign(**_figures(sample))
    outcomes = model.outcomes(group)
    statistics = dict(zip(STATISTICS, sample.statistics.T, strict=False))
    row = {
        "n": len(outcomes.children),
        "mothers": int((outcomes.children > 0).sum()),
        "ess": params[["ess", "ess_tail"]].min(axis=None, skipna=False),
        "rhat": params["rhat"].max(skipna=False),
        "divergences": int(np.sum(statistics.get("divergent", 0))),
        "step_size": sample.step_size,
        "steps": np.mean(statistics.get("steps", np.nan)),
    }
    problems = {sample.status: sample.note}
    if sample.exists:
        problems = _sampling_problems(row) | _data_problems(row, bool(outcomes.timed.any()))
    status = next(iter(problems), "ok")
    params["status"] = status
    if sample.exists:
        params.loc[~sample.informed, "status"] = "not_identified"
    return params, pd.DataFrame([row | {"status": status, "note": " ".join(problems.values())}])


def report(model: Model, params: list[pd.DataFrame], fits: pd.DataFrame) -> None:
    if unidentified := listed(
        f"{model.groups.prefix(group)}{row.block}:{row.term}"
        for group, rows in enumerate(params)
        for row in rows[rows["status"] == "not_identified"].itertuples()
    ):
        warn(
            "Only the prior pins down these coefficients, because no woman informs them or their "
            f"terms are collinear: {unidentified}."
        )
    if model.groups.by:
        warn_statuses(fits["status"], "posteriors")
    elif fits["status"].iloc[0] != "ok":
        warn(f"The posterior's status is {fits['status'].iloc[0]}. {fits['note'].iloc[0]}")


def _figures(sample: Sample) -> dict:
    if not sample.exists:
        return dict.fromkeys(_FIGURES, np.nan)
    pooled = sample.pooled
    low, high = np.quantile(pooled, [0.05, 0.95], axis=0)
    moments = {"mean": pooled.mean(axis=0), "sd": pooled.std(axis=0, ddof=1)}
    return moments | {"q05": low, "q95": high} | diagnose(sample.draws.transpose(2, 0, 1))


def _sampling_problems(row: dict) -> dict[str, str]:
    problems = {}
    if not row["rhat"] <= _HIGHEST_RHAT:
        problems["not_converged"] = (
            f"The chains disagree (R-hat is {row['rhat']:.3f} and should be at most "
            f"{_HIGHEST_RHAT}), so do not rely on these figures yet: raise draws= and warmup=."
        )
    if row["divergences"]:
        problems["divergent"] = (
            f"The sampler lost its way (a divergence) in {row['divergences']:,} of the draws, so "
            "it may miss part of the posterior: try target_accept=0.99, or fewer terms."
        )
    if not row["ess"] >= _LOWEST_ESS:
        problems["low_ess"] = (
            f"The draws are worth only {row['ess']:.0f} independent ones for some coefficient, "
            f"and intervals need {_LOWEST_ESS}: raise draws=."
        )
    return problems


def _data_problems(row: dict, has_first_births: bool) -> dict[str, str]:
    problems = {}
    if not row["mothers"]:
        problems["no_mothers"] = (
            "There are no mothers, so beta2 and beta3 are their priors, and the data bound only "
            "the sum of beta1 and delta, from above."
        )
    elif row["mothers"] == row["n"]:
        problems["no_childless"] = (
            "There are no childless women, so only the prior keeps delta from being infinite."
        )
    if row["mothers"] and not has_first_births:
        problems["no_first_births"] = (
            "No mother has an age at first birth, so beta2 and beta3 are their priors."
        )
    if row["n"] < _FEWEST_WOMEN:
        problems["few_women"] = (
            f"With only {count_women(row['n'])}, the posterior owes much to the prior."
        )
    return problems
