"""Estimates as tables, and the warnings that go with them."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from fertjax.progression.model import Model
from fertjax.progression.screening import Screen
from fertjax.progression.solution import Solution
from fertjax.runtime.errors import notify, warn, warn_statuses
from fertjax.surveys.columns import listed

COLUMNS = (
    *("parity", "term", "estimate", "se", "estimate_low", "estimate_high", "p_value", "status"),
    *("note", "n", "loglik", "parameters", "aic", "sigma", "sigma_low", "sigma_high", "nodes"),
    *("quadrature_error", "clusters", "strata", "children", "ratio", "probability"),
)
Z_95 = float(ndtri(0.975))

_FEW_DEGREES = 20
_NOTES = {
    "absent": "zero for every woman at this parity",
    "separated": "some outcomes are predicted perfectly",
    "not_reached": "no woman reached this parity",
    "no_data": "every woman has a missing value or no weight",
    "not_converged": "the maximum was not reached",
    "too_few_nodes": "more quadrature nodes still change the likelihood",
    "sigma_at_zero": "no sign of frailty",
    "sigma_unbounded": "sigma has no upper end, and the scale of the coefficients depends on it",
    "sigma_at_zero_unbounded": "the data say almost nothing about sigma",
}


def label_terms(model: Model, group: int, solution: Solution) -> pd.DataFrame:
    """One group's rows of `params`."""
    parts = [_transition(model, group, solution, parity) for parity in model.parities]
    parity, term, estimate, se, status, note = map(np.concatenate, zip(*parts, strict=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * ndtr(-np.abs(estimate) / se)
    return pd.DataFrame(
        {
            "parity": parity,
            "term": term,
            "estimate": estimate,
            "se": se,
            "estimate_low": estimate - Z_95 * se,
            "estimate_high": estimate + Z_95 * se,
            "p_value": p_value,
            "status": status,
            "note": note,
        }
    )


def label_fit(model: Model, group: int, solution: Solution) -> pd.DataFrame:
    """One group's row of `fits`."""
    status = _status(model, group, solution)
    loglik, size = solution.figure("loglik"), solution.rank + (model.frailty is not None)
    row = {
        "n": len(model.at_risk(group)),
        "loglik": loglik,
        "parameters": size if solution.screens else 0,
        "aic": np.nan if model.weights else 2 * (size - loglik),
        "sigma": solution.sigma,
        "sigma_low": solution.figure("sigma_low"),
        "sigma_high": solution.figure("sigma_high"),
        "nodes": int(solution.arrays.get("nodes", 0)),
        "quadrature_error": solution.figure("quadrature_error"),
    }
    if model.clustering is not None:
        row |= {name: int(solution.arrays.get(name, 0)) for name in ("clusters", "strata")}
    note = str(solution.arrays.get("note", _NOTES.get(status, "")))
    return pd.DataFrame([row | {"status": status, "note": note}])


def report(
    model: Model, solutions: list[Solution], params: list[pd.DataFrame], fits: pd.DataFrame
) -> None:
    """Name the terms that have no estimate, and count the fits that need a look."""

    def named(*statuses: str, with_note: bool = False) -> str:
        return listed(
            f"{model.groups.prefix(group)}{row.term} at parity {row.parity}"
            + (f" ({row.note})" if with_note else "")
            for group, rows in enumerate(params)
            for row in rows[rows["status"].isin(statuses)].itertuples()
        )

    if absent := named("absent"):
        notify(f"Left out terms that no woman at that parity has: {absent}.")
    if moved := named("reference", with_note=True):
        notify(f"The reference level moved: {moved}.")
    if collinear := named("collinear", with_note=True):
        warn(f"Left out collinear terms: {collinear}.")
    if separated := named("separated"):
        warn(
            "These terms are separated and have no estimate, because all or none of the women "
            f"with some covariates go on: {separated}. The other terms stand."
        )
    if unreached := listed(
        f"{model.groups.prefix(group)}parity {parity}"
        for group, rows in enumerate(params)
        for parity in rows.loc[rows["status"] == "not_reached", "parity"].unique()
    ):
        warn(f"No woman reached {unreached}. Those terms have the status not_reached.")
    if model.clustering is not None:
        _report_sampling(model, solutions, fits)
    if model.groups.by:
        warn_statuses(fits["status"], "fits")
    elif (status := fits["status"].iloc[0]) not in ("ok", "separated", "not_reached"):
        warn(f"The fit's status is {status}: {fits['note'].iloc[0]}.")


def _report_sampling(model: Model, solutions: list[Solution], fits: pd.DataFrame) -> None:
    if lonely := sum(int(one.arrays.get("lonely_strata", 0)) for one in solutions):
        notify(
            f"Strata with a single cluster ({lonely:,}) were compared with the mean of all "
            "clusters, which errs towards larger standard errors."
        )
    degrees = (fits["clusters"] - fits["strata"])[fits["clusters"] > 0]
    if len(degrees) and degrees.min() < _FEW_DEGREES:
        warn(
            f"{model.groups.prefix(int(degrees.idxmin()))}There are only {degrees.min()} more "
            "clusters than strata, too few to trust the standard errors and intervals."
        )


def _status(model: Model, group: int, solution: Solution) -> str:
    children = model.children[model.members[group]]
    return "not_reached" if (children < model.parities[0]).all() else solution.status


def _transition(model: Model, group: int, solution: Solution, parity: int) -> tuple:
    terms = model.covariates[parity].design.terms
    if parity in solution.screens:
        estimate, se = solution.estimates(parity)
        status = solution.screens[parity].status.astype(object)
        if solution.status == "not_converged":
            status[status == "ok"] = solution.status
        notes = _notes(model, group, parity, solution.screens[parity])
    else:
        estimate = se = np.full(len(terms), np.nan)
        cause = "not_reached" if solution.screens else _status(model, group, solution)
        status, notes = np.full(len(terms), cause, object), [_NOTES.get(cause, "")] * len(terms)
    return np.full(len(terms), parity), terms, estimate, se, status.astype(str), notes


def _notes(model: Model, group: int, parity: int, found: Screen) -> list[str]:
    covariates = model.covariates[parity]
    terms = covariates.design.terms
    notes = [_NOTES.get(status, "") for status in found.status]
    for category, level in covariates.moved_references(model.at_risk(group, parity)):
        old, new = category.levels[category.reference], category.levels[level]
        for term in np.flatnonzero(category.columns(terms)):
            if found.status[term] == "reference":
                notes[term] = f"stands in for {old}, which no woman at this parity has"
            elif found.status[term] == "ok":
                notes[term] = f"relative to {new}"
    left_out = np.flatnonzero(~np.isin(found.status, ["ok", "separated"]))
    for term, alias in zip(left_out, found.aliases.T, strict=True):
        if found.status[term] == "collinear":
            partners = (terms[other] for other in np.flatnonzero(alias) if other != term)
            notes[term] = f"collinear with {listed(partners)}"
    return notes
