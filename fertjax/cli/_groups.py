"""Flags that several commands share are declared once, as the fields of a dataclass."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, get_type_hints


def expand_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give typer a command in which each dataclass parameter is replaced by its fields."""
    hints = get_type_hints(command, include_extras=True)
    groups: dict[str, Any] = {
        name: hint for name, hint in hints.items() if dataclasses.is_dataclass(hint)
    }
    own = [flag for flag in _flags(command) if flag.name not in groups]
    shared = {name: _flags(group) for name, group in groups.items()}

    def expanded(**values: Any) -> None:
        built = {
            name: groups[name](**{flag.name: values.pop(flag.name) for flag in flags})
            for name, flags in shared.items()
        }
        command(**values, **built)

    flags = own + [flag for group in shared.values() for flag in group]
    # Positional arguments keep the order in which the command names them.
    order = list(inspect.signature(command).parameters)
    home = {flag.name: name for name, group in shared.items() for flag in group}
    flags.sort(key=lambda flag: order.index(home.get(flag.name, flag.name)))
    expanded.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    expanded.__annotations__ = {flag.name: flag.annotation for flag in flags}
    # \b tells the help formatter to keep the lines of the paragraph as they are.
    expanded.__doc__ = (inspect.getdoc(command) or "").replace("\nExample:", "\n\b\nExample:")
    return expanded


def _flags(source: Any) -> list[inspect.Parameter]:
    hints = get_type_hints(source, include_extras=True)
    return [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY, annotation=hints[name])
        for name, parameter in inspect.signature(source).parameters.items()
    ]
