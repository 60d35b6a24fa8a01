"""Files that appear whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same ending, which becomes `path` if the block succeeds.

    A link is followed, and a file that is replaced keeps its permissions.
    """
    given = Path(path).expanduser()
    if given.exists() and not given.is_file() and not given.is_dir():
        # A pipe or a device such as /dev/null must be written to, never replaced.
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder, given.name)
            with Path(folder, given.name).open("rb") as source, given.open("wb") as sink:
                shutil.copyfileobj(source, sink)
        return
    target = given.resolve()
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{given.suffix}")
    try:
        yield temporary
        if target.is_file():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
