"""The flags that the commands for surveys of women share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from fertjax.cli._outputs import Outputs
from fertjax.cli._sources import WomenSource
from fertjax.runtime.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

ByFlag = Annotated[
    list[str] | None,
    typer.Option(help="Fit each value of this column apart. May be repeated.", metavar="COLUMN"),
]


@dataclass(frozen=True)
class SurveyOutputs(Outputs):
    """A base for commands that write more tables. Each is a field whose name ends in `_out`."""

    def table_paths(self) -> list[str]:
        others = [path for name, path in vars(self).items() if name.endswith("_out")]
        return super().table_paths() + [path for path in others if path is not None]

    def write_others(self, **tables: Callable[[], DataFrame]) -> None:
        from fertjax.tables.write import write_table

        for name, table in tables.items():
            if (path := getattr(self, name)) is not None:
                write_table(table(), path)


def column_flag(text: str) -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar="COLUMN", show_default=False)


def split_formulas(given: list[str] | None) -> tuple[str | None, dict[str, str]]:
    """Sort `--formula` flags into the one for all parts and those written as `PART=FORMULA`."""
    formulas: dict[str | None, str] = {}
    for text in given or []:
        part, sign, rest = text.partition("=")
        named = sign and part.strip().isalnum()
        key = part.strip() if named else None
        if key in formulas:
            raise InputError(f"--formula is given twice for {key or 'all parts'}. Give it once.")
        formulas[key] = rest if named else text
    return formulas.get(None), {key: text for key, text in formulas.items() if key is not None}


def read_needed(
    source: WomenSource, formulas: Iterable[str], names: Iterable[str | bool | None]
) -> DataFrame:
    """Read only the columns that the model uses, where the formulas make plain which they are."""
    from fertjax.surveys.formulas import columns_used

    used = columns_used(formulas)
    if used is None:
        return source.read()
    return source.read(keep=[*used, *(name for name in names if isinstance(name, str))])


def read_covariates(path: str) -> DataFrame:
    """A small CSV file of women to predict for, who need have no outcomes."""
    import pandas as pd

    try:
        return pd.read_csv(path, keep_default_na=False, na_values=[""], encoding="utf-8-sig")
    except ValueError as error:
        raise InputError(f"Cannot read {path} as CSV with a row a woman: {error}") from None
