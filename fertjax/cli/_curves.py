"""The flags that `fit` and `compare` share, and how their values are written."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from fertjax.runtime.errors import InputError


def flag(text: str, metavar: str | None = None) -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar=metavar)


@dataclass(frozen=True)
class FitFlags:
    models: Annotated[
        list[str] | None, flag("The rival curves, as in pk1,beta. By default, all.", "NAMES")
    ] = None
    loss: Annotated[str, flag("sse, weighted or poisson. The last two need exposures.", "NAME")] = (
        "sse"
    )
    asymmetric: Annotated[
        str, flag("The hump of pk2_adjusted with two widths: best, early or late.", "WHICH")
    ] = "best"
    age_range: Annotated[str | None, flag("Fit to these ages only, as in 15..49.", "A..B")] = None
    precision: Annotated[str, flag("float64, or float32 for a GPU.", "NAME")] = "float64"

    def keywords(self) -> dict[str, Any]:
        return {
            "models": split_commas(self.models) or None,
            "loss": self.loss,
            "asymmetric": self.asymmetric,
            "age_range": None if self.age_range is None else span("--age-range", self.age_range),
            "precision": self.precision,
        }


def split_commas(given: list[str] | None) -> list[str]:
    return [part.strip() for text in given or () for part in text.split(",") if part.strip()]


def span(name: str, text: str) -> tuple[float | None, float | None]:
    """`15..49`, with either end left open. A lone number is both ends."""
    lower, dots, upper = text.partition("..")
    try:
        first, last = (float(end) if end.strip() else None for end in (lower, upper))
    except ValueError:
        raise InputError(f"Cannot read {name} {text}. Write a range like 15..49.") from None
    return first, last if dots else first


def assignments(name: str, given: list[str] | None) -> dict[str, str]:
    """`mu=28,c1=0.1` by name."""
    pairs = [part.partition("=") for part in split_commas(given)]
    for key, equals, _ in pairs:
        if not equals:
            raise InputError(f"Cannot read {name} {key}. Write it as PARAMETER=VALUE.")
    return {key.strip(): value for key, _, value in pairs}
