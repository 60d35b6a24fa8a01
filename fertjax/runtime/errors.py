"""What fertjax raises and what it warns of."""

import importlib
import sys
import warnings
from collections import Counter
from collections.abc import Iterable
from types import FrameType, ModuleType


class InputError(ValueError):
    """Input that cannot be understood. The message names the cause and the remedy."""


class ClusterError(InputError):
    """A Dask cluster cannot do the work."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class FertjaxWarning(UserWarning):
    """Part of a result needs care."""


class Notice(FertjaxWarning):
    """Input was converted or interpreted in a way that the user should know of."""


def notify(text: str) -> None:
    """Say how input was interpreted."""
    warnings.warn(text, Notice, stacklevel=_callers_level())


def warn(text: str) -> None:
    """Say that part of a result needs care."""
    warnings.warn(text, FertjaxWarning, stacklevel=_callers_level())


def warn_statuses(
    status: Iterable[str], noun: str, *, fine: tuple[str, ...] = ("ok",), detail: str = ""
) -> None:
    """Give one warning that counts every status outside `fine`. `noun` is plural: "schedules"."""
    counts = Counter(status.tolist() if hasattr(status, "tolist") else status)
    causes = {word: count for word, count in counts.most_common() if word not in fine}
    if causes:
        listed = ", ".join(f"{count:,} {word}" for word, count in causes.items())
        warn(
            f"{sum(causes.values()):,} of {counts.total():,} {noun} need a look: {listed}. "
            f"See the status column. {detail}".strip()
        )


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which is not installed. "
            f'In your copy of fertjax, run: pip install ".[{extra}]"'
        ) from error


def _callers_level() -> int:
    """The stack level that points a warning at the user's line, not at ours."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("fertjax.", "jaxtyping.")):
        frame, level = frame.f_back, level + 1
    return level
