"""From columns under any names, long or wide, to a long table under ours."""

import re
from collections.abc import Callable

import pandas as pd

from fertjax.tables import eurostat, hfd
from fertjax.tables.ages import NO_AGE, parse_age
from fertjax.tables.cells import MISSING, as_text, distinct
from fertjax.tables.labels import parse_years
from fertjax.tables.measures import MEASURES, other_measure, refuse_without_measure
from fertjax.tables.names import (
    HEAD_COUNTS,
    ROLES,
    match_column,
    named_by_user,
    plain_name,
    rank_of,
    refuse_repeated_names,
    role_of,
)
from fertjax.tables.origin import Origin, listed
from fertjax.tables.raw import is_row_index
from fertjax.tables.request import Request, age_heading, year_heading
from fertjax.tables.wide import columns_across, lengthen

_UNNAMED = re.compile(r"(Unnamed: \d+|index|level_0|__index_level_\d+__|\.\.\.1)?")
_UN_COLUMNS = {"iso31661numericcode", "locid", "locationid", "locationcode", "countrycode"}


def arrange(
    table: pd.DataFrame, request: Request, origin: Origin
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table in long form with standard names. Also returns our name for each of its own."""
    given = [name.strip() for name in table.columns]
    if all(name in ROLES for name in table) and not request.columns and request.measure == "rate":
        if {"age", "rate"} <= set(given) and table.columns.is_unique:
            return table, {}
    hint = role_of(str(table.columns.name))
    table = _from_producer(table.set_axis(given, axis=1), request, origin)
    table = _without_unnamed(table, origin)
    refuse_repeated_names(list(table.columns), origin)
    renames = _chosen_by_user(table, request, origin)
    table = table.drop(
        columns=[ours for ours in renames.values() if ours in table and ours not in renames]
    )
    renames |= _usual_names(
        table.drop(columns=list(renames)), set(renames.values()), request, origin
    )
    table = table.rename(columns=renames)
    _read_into_names(renames, origin)
    if request.measure == "tfr":
        table = table.assign(age=25)
    across, spread = columns_across(table, hint, origin)
    table = _name_by_content(table, across, spread)
    if across is not None:
        table = lengthen(table, across, spread, request, origin)
        late = {theirs: ours for ours, theirs in request.columns.items() if ours not in table}
        table = table.rename(columns=late)
    if "age" not in table or not set(MEASURES) & set(table.columns):
        refuse_without_measure(table, given, origin)
    if "ardy" in map(plain_name, renames) or "agereached" in map(plain_name, renames):
        table = table if "age_definition" in table else table.assign(age_definition="reached")
    if "code" in map(str.lower, given) or origin.producer == "eurostat":
        renames |= {name: "country" for name in given if name.lower() in ("code", "geo")}
    return table, renames


def _from_producer(table: pd.DataFrame, request: Request, origin: Origin) -> pd.DataFrame:
    for is_theirs, convert in (
        (hfd.is_hfc(table), hfd.from_hfc),
        (hfd.is_hfd(table, origin), hfd.from_hfd),
    ):
        if is_theirs and (convert is hfd.from_hfc or "country" not in request.columns):
            refuse_repeated_names([name.lower() for name in table.columns if name], origin)
            return convert(_without_unnamed(table, origin), origin)
    if eurostat.is_eurostat(table):
        refuse_repeated_names([name for name in table.columns if name], origin)
        return eurostat.from_eurostat(table, origin, is_population=request.measure == "exposure")
    return table


def _without_unnamed(table: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """Drop empty columns without a name and a saved index, and name the other nameless ones."""
    names, kept = list(table.columns), []
    is_matrix = not any(role_of(name) == "age" for name in names) and any(map(year_heading, names))
    for position, name in enumerate(names):
        if _UNNAMED.fullmatch(name):
            column = table.iloc[:, position]
            if (as_text(column).str.strip() == "").all():
                continue
            if is_row_index(column) and not _holds_labels(column, names, is_matrix):
                if name not in ("index", "level_0") or column.is_unique:
                    continue
            if name not in ("index", "level_0"):
                names[position] = f"column_{position + 1}"
        kept.append(position)
    return table.set_axis(names, axis=1).iloc[:, kept]


def _holds_labels(column: pd.Series, names: list[str], is_matrix: bool) -> bool:
    """Whether whole numbers in a column without a name are its years or ages."""
    roles = set(map(role_of, names))
    numbers = pd.to_numeric(as_text(column), errors="coerce")
    if "age" not in roles and (is_matrix or roles & set(MEASURES)):
        return bool(numbers.between(8, 70).all())
    is_wide = sum(map(bool, map(age_heading, names))) > 1
    has_time = bool(roles & {"year", "cohort"})
    return (
        not has_time
        and (is_wide or not column.is_unique)
        and bool(numbers.between(1500, 2400).all())
    )


def _chosen_by_user(table: pd.DataFrame, request: Request, origin: Origin) -> dict[str, str]:
    names = list(table.columns)
    is_wide = sum(bool(age_heading(name) or year_heading(name)) for name in names) > 1
    # A wide table gets these columns when it is made long, and a table to join may lack any.
    later = ("value", "year", "age") if is_wide else ()
    columns = {
        ours: theirs
        for ours, theirs in request.columns.items()
        if match_column(theirs, names) or (theirs not in later and request.measure == "rate")
    }
    return named_by_user(columns, names, origin)


def _usual_names(
    table: pd.DataFrame, taken: set[str], request: Request, origin: Origin
) -> dict[str, str]:
    """The standard column that each name stands for. Of several for one, the likeliest is taken."""
    found: dict[str, list[str]] = {}
    for name in table.columns:
        role = role_of(name)
        is_own_key = name in (request.keys or ()) and role not in (
            "country",
            "year",
            "cohort",
            "order",
        )
        if role is not None and role not in taken and not is_own_key and _fits(table[name], role):
            found.setdefault(role, []).append(name)
    rates = found.get("rate", [])
    if len(rates) > 1 and "rate" not in rates:
        raise origin.error(
            f"the rates could be in {listed(rates)}. Choose with columns={{'rate': NAME}} "
            "(--columns rate=NAME)."
        )
    renames = {min(names, key=rank_of): role for role, names in found.items()}
    roles = taken | set(found)
    if roles & {"rate", "births"}:
        renames = {name: role for name, role in renames.items() if role not in ("value", "percent")}
    plain = {plain_name(name): name for name in table.columns}
    counts_women = request.measure == "exposure" or ("births" in roles and "rate" not in roles)
    if counts_women and "exposure" not in roles and not request.has_exposure:
        renames |= next(({plain[name]: "exposure"} for name in HEAD_COUNTS if name in plain), {})
    if "age" in roles and "total" in plain and not roles & set(MEASURES):
        if not any(map(year_heading, table.columns)):
            renames[plain["total"]] = "value"
    if "country" not in roles and "location" in plain and _UN_COLUMNS & set(plain):
        renames[plain["location"]] = "country"
    return renames


def _fits(column: pd.Series, role: str) -> bool:
    """A column called Period or Time is the year only if it holds years."""
    if role != "year" or plain_name(str(column.name)) == "year":
        return True
    labels = [label for label in distinct(column)[1] if label.lower() not in MISSING]
    return not labels or sum(parse_years(label) is not None for label in labels) > len(labels) / 2


def _read_into_names(renames: dict[str, str], origin: Origin) -> None:
    """A name such as "Rate per 1,000" tells the unit as a title does."""
    for name, role in renames.items():
        if (
            role in ("rate", "value")
            and re.search("per|‰", name, re.I)
            and name not in origin.title
        ):
            origin.title = f"{name}\n{origin.title}"


def _name_by_content(table: pd.DataFrame, across: str | None, spread: list[str]) -> pd.DataFrame:
    """The corner of a wide table is often empty, or names both directions: "Year / Age"."""
    others = [name for name in table.columns if name not in spread and not other_measure(name)]
    if across == "age":
        for name in others:
            is_corner = name == "age" or re.search(r"^column_\d|[/\\].*age", name, re.I)
            if (
                is_corner
                and not {"year", "cohort"} & set(others)
                and _all(table[name], year_heading)
            ):
                return table.rename(
                    columns={name: "cohort" if "cohort" in name.lower() else "year"}
                )
    elif "age" not in table:
        for name in others:
            is_corner = across is not None or name.startswith("column_")
            if is_corner and name not in (*MEASURES, "country") and _all(table[name], _fertile_age):
                return table.rename(columns={name: "age"})
    return table


def _fertile_age(label: str) -> bool:
    age = parse_age(label)
    return age is not None and (age[1] == NO_AGE or 8 <= age[0] <= 70)


def _all(column: pd.Series, test: Callable[[str], object]) -> bool:
    labels = [label for label in distinct(column)[1] if label]
    return len(labels) > 0 and all(map(test, labels))
