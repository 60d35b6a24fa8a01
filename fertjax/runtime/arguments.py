"""Checks of arguments, worded alike in every family."""

from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral

from fertjax.runtime.errors import InputError


def one_of(name: str, value: object, options: Collection[str]) -> str:
    """Return `value` if it is among `options`, or raise an error that lists them."""
    if isinstance(value, str) and value in options:
        return value
    close = get_close_matches(str(value).lower(), list(options), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(options)}.")


def whole_number(name: str, value: object, minimum: int = 0) -> int:
    """Return `value` as an int if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)
