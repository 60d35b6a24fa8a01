"""What programs may rely on. The saved file can grow, but nothing in it may go or change."""

import dataclasses
import inspect
import json
from pathlib import Path

import pandas as pd
import pytest
import typer

import fertjax as fj
from fertjax.cli.app import build_app

SAVED = Path(__file__).with_name("public_interface.json")

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")


def arguments(function):
    """Each argument with its default, and with its position if it can be given by one."""
    described = []
    for place, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        position = "" if argument.kind is argument.KEYWORD_ONLY else f"{place}: "
        described.append(f"{position}{name}{default}")
    return described


def members(name, result):
    """The columns of a result's tables, and the arguments of its methods."""
    found = {}
    if isinstance(result, pd.DataFrame):
        found[f"{name} columns"] = list(result.columns)
    own = [*(set(dir(type(result))) - set(dir(pd.DataFrame()) if found else ()))]
    own += [field.name for field in dataclasses.fields(result)] if not found else []
    for member in sorted(member for member in set(own) if not member.startswith("_")):
        value = getattr(result, member)
        if isinstance(value, pd.DataFrame):
            found[f"{name}.{member} columns"] = list(value.columns)
        else:
            found[f"{name}.{member}"] = arguments(value) if callable(value) else []
    return found


def results():
    period, cohorts, women = (fj.example(name) for name in ("period", "cohorts", "women"))
    period, cohorts = (table[table["country"] == "SIM_EAST"] for table in (period, cohorts))
    recent, women = period[period["year"] > 2020], women[:600]
    fit = fj.fit_curves(recent, bootstrap=5)
    return {
        "example": period,
        "fit_curves": fit,
        "fit_curves.predict": fit.predict(),
        "fit_curves.residuals": fit.residuals(),
        "fit_arrays": fj.fit_arrays(recent["age"][:44] + 0.5, recent["rate"][:44]),
        "compare_curves": fj.compare_curves(recent, ["pk1"]),
        "split_orders": fj.split_orders(recent),
        "project_cohorts": fj.project_cohorts(cohorts),
        "standardise_cohorts": fj.standardise_cohorts(cohorts, ratios=[0.9, 0.8, 0.4, 0.2]),
        "backtest": fj.backtest(cohorts, ["trend"]),
        "fit_progression": fj.fit_progression(women, "residence", parities=[1], frailty=None),
        "sample_zipcp": fj.sample_zipcp(women, "1", chains=2, draws=100),
    }


def interface():
    found = {"names": sorted(fj.__all__)}
    for name in found["names"]:
        value = getattr(fj, name)
        if inspect.isfunction(value) or name in ("Curve", "ProgressionTables"):
            found[f"{name}()"] = arguments(value)
    for name, result in results().items():
        found |= members(name, result)
    for name, command in typer.main.get_command(build_app()).commands.items():
        flags = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        found[f"fertjax {name}"] = [flag for flag in flags if flag.startswith("-")]
    return found


def test_nothing_public_has_gone_or_changed():
    today, saved = interface(), json.loads(SAVED.read_text())
    lost = {name: set(kept) - set(today.get(name, ())) for name, kept in saved.items()}
    assert set(saved) - set(today) == set()
    assert {name: missing for name, missing in lost.items() if missing} == {}
    for name in saved:
        if name.endswith("()"):
            required = {argument for argument in today[name] if "=" not in argument}
            assert required <= set(saved[name]), f"{name} has a new required argument"
