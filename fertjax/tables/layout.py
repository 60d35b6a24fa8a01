"""From columns under any names, long or wide, to a long table under ours."""

import re

import pandas as pd

from fertjax.tables import eurostat, hfd
from fertjax.tables.measures import MEASURES, refuse_without_measure
from fertjax.tables.names import ROLES, plain_name, refuse_repeated_names, role_of
from fertjax.tables.origin import Origin
from fertjax.tables.renaming import chosen_by_user, named_by_content, usual_names, without_unnamed
from fertjax.tables.request import Request
from fertjax.tables.wide import columns_across, lengthen


def arrange(
    table: pd.DataFrame, request: Request, origin: Origin
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table in long form with standard names. Also returns our name for each of its own."""
    given = [name.strip() for name in table.columns]
    is_standard = table.columns.is_unique and {"age", "rate"} <= set(table.columns) <= set(ROLES)
    if is_standard and not request.columns and request.measure == "rate":
        return table, {}
    hint = role_of(str(table.columns.name))
    table = _from_producer(table.set_axis(given, axis=1), request, origin)
    table, renames = _rename(table, request, origin)
    if request.measure == "tfr":
        table = table.assign(age=25)  # So that a table of TFRs can go the same way as the others.
    across, spread = columns_across(table, hint, origin)
    table = table.rename(columns=named_by_content(table, across, spread))
    if across is not None:
        table = lengthen(table, across, spread, request, origin)
        late = {theirs: ours for ours, theirs in request.columns.items() if ours not in table}
        table = table.rename(columns=late)
    if "age" not in table or not set(MEASURES) & set(table.columns):
        refuse_without_measure(table, given, origin)
    ages = next((plain_name(name) for name, role in renames.items() if role == "age"), "")
    if ages in ("ardy", "agereached") and "age_definition" not in table:
        table = table.assign(age_definition="reached")
    return table, renames | ({"code": "country", "geo": "country"} if origin.producer else {})


def _from_producer(table: pd.DataFrame, request: Request, origin: Origin) -> pd.DataFrame:
    table = without_unnamed(table)
    refuse_repeated_names(list(table.columns), origin)
    if hfd.is_hfc(table):
        return hfd.from_hfc(table, origin)
    if hfd.is_hfd(table, origin):
        return hfd.from_hfd(table, origin)
    if eurostat.is_eurostat(table):
        return eurostat.from_eurostat(table, origin, is_population=request.measure == "exposure")
    return table


def _rename(
    table: pd.DataFrame, request: Request, origin: Origin
) -> tuple[pd.DataFrame, dict[str, str]]:
    refuse_repeated_names(list(table.columns), origin)
    renames = chosen_by_user(table, request, origin)
    replaced = [ours for ours in renames.values() if ours in table and ours not in renames]
    table = table.drop(columns=replaced)
    rest = table.drop(columns=list(renames))
    renames |= usual_names(rest, set(renames.values()), request, origin)
    for name, role in renames.items():
        # A name such as "Rate per 1,000" tells the unit as a title does.
        if (
            role in ("rate", "value")
            and re.search("per|‰", name, re.I)
            and name not in origin.title
        ):
            origin.title = f"{name}\n{origin.title}"
    table = table.rename(columns=renames)
    refuse_repeated_names(list(table.columns), origin)
    return table, renames
