"""The flags that the commands on cohorts share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fertjax.runtime.errors import InputError

RatiosFlag = Annotated[
    list[str] | None,
    typer.Option(
        help="Martinelle's progression ratios, as in 0.86,0.82,0.39,0.23. Repeat it as "
        "low=0.8,0.75,0.3,0.2 for named scenarios, or as 1985=... for each cohort. Or give a CSV "
        "file with the columns pi0 to pi3 and any of scenario, cohort and country.",
        metavar="LIST|FILE",
        show_default=False,
    ),
]
TablesFlag = Annotated[
    str | None,
    typer.Option(
        help="Martinelle's birth intervals and progression functions: sweden (the default), "
        "estimate for each population's own, or a JSON file of them.",
        metavar="NAME|FILE",
        show_default=False,
    ),
]
PlotWhereFlag = Annotated[
    list[str] | None,
    typer.Option(
        help="Draw only these, as in country=SWE,NOR or cohort=1980..1990.",
        metavar="KEY=VALUES",
        rich_help_panel="Output",
        show_default=False,
    ),
]


def parse_ratios(given: list[str] | None) -> Any:
    """The values of `--ratios` as `project_cohorts` takes them."""
    if not given:
        return None
    if len(given) == 1 and (Path(given[0]).exists() or Path(given[0]).suffix[1:].isalpha()):
        return given[0]
    pairs = [text.rpartition("=")[::2] for text in given]
    names = [name.strip() for name, _ in pairs]
    if names == [""]:
        return _ratios(given[0])
    if "" in names or len(set(names)) < len(names):
        raise InputError("Give each of several --ratios its own name, as in low=0.8,0.75,0.3,0.2.")
    are_cohorts = all(name.isdecimal() for name in names)
    return {
        int(name) if are_cohorts else name: _ratios(text)
        for name, (_, text) in zip(names, pairs, strict=True)
    }


def parse_whole_numbers(flag: str, text: str) -> list[int]:
    """Read a list such as 25,30,35, in which 20..24 or 20-24 is a range."""
    numbers: list[int] = []
    for part in text.split(","):
        ends = [end.strip() for end in part.replace("..", "-").split("-")]
        if len(ends) > 2 or not all(end.isdecimal() and len(end) <= 4 for end in ends):
            raise InputError(f"Cannot read {flag} {text!r}. Write it like 25,30,35 or 25..35.")
        numbers += range(int(ends[0]), int(ends[-1]) + 1)
    return numbers


def _ratios(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"Cannot read --ratios {text!r}: it is neither numbers such as 0.86,0.82,0.39,0.23 "
            "nor a file."
        ) from None
