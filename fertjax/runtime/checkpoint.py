"""Finished tasks on disk, so that a run resumes after a crash.

Format 1 is a folder with `checkpoint.json` (the format, the number of tasks and a SHA-256 digest
of each input and setting) and one `task-NNNNNN.npz` of plain arrays for each finished task. A run
that streams its file has one such folder, `batch-NNNNNN`, for each batch.
"""

import dataclasses
import hashlib
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fertjax.runtime.errors import InputError
from fertjax.runtime.files import atomic_path

FORMAT = 1
MANIFEST = "checkpoint.json"


class Checkpoint:
    """One run's folder. Opening it refuses a folder that belongs to another run."""

    def __init__(
        self, folder: str | os.PathLike[str], identity: Mapping[str, Any], tasks: int
    ) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"checkpoint must be the name of a folder, not {folder!r}.")
        self.folder = Path(folder).expanduser()
        manifest = {
            "format": FORMAT,
            "tasks": tasks,
            "identity": {name: digest(value) for name, value in identity.items()},
        }
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if (self.folder / MANIFEST).exists():
                self._check(manifest)
            else:
                self._begin(manifest)
        except OSError as error:
            raise self._unwritable(error) from error

    def has(self, index: int) -> bool:
        """Whether a task's file is there and passes its checksums."""
        try:
            with zipfile.ZipFile(self._path(index)) as archive:
                return bool(archive.namelist()) and archive.testzip() is None
        except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile):
            return False

    def load(self, index: int) -> dict[str, np.ndarray]:
        with np.load(self._path(index), allow_pickle=False) as archive:
            return dict(archive)

    def save(self, index: int, arrays: Mapping[str, np.ndarray]) -> None:
        try:
            with atomic_path(self._path(index)) as path:
                np.savez(path, allow_pickle=False, **arrays)
        except OSError as error:
            raise self._unwritable(error) from error

    def _path(self, index: int) -> Path:
        return self.folder / f"task-{index:06d}.npz"

    def _begin(self, manifest: dict[str, Any]) -> None:
        if any(self.folder.glob("task-*.npz")):
            raise _refusal(self.folder, f"it has results but no {MANIFEST} to say what they are of")
        if any(self.folder.glob(f"batch-*/{MANIFEST}")):
            raise _refusal(
                self.folder, "it is of a run that streamed its file, which --stream resumes"
            )
        with atomic_path(self.folder / MANIFEST) as path, path.open("w") as file:
            json.dump(manifest, file, indent=1)
            file.flush()
            os.fsync(file.fileno())

    def _check(self, manifest: dict[str, Any]) -> None:
        try:
            stored = json.loads((self.folder / MANIFEST).read_bytes())
            if stored["format"] > FORMAT:
                raise _refusal(
                    self.folder, f"a newer fertjax wrote it, in format {stored['format']}"
                )
            ours, theirs, tasks = manifest["identity"], dict(stored["identity"]), stored["tasks"]
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise _refusal(self.folder, f"its {MANIFEST} is damaged") from error
        differing = [name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name)]
        if differing or tasks != manifest["tasks"]:
            what = ", ".join(differing) or "the number of tasks"
            raise _refusal(self.folder, f"it is of other input or settings (these differ: {what})")
        for partial in self.folder.glob(".partial-*"):
            partial.unlink(missing_ok=True)

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"The checkpoint {self.folder} cannot be written: {error.strerror or error}. "
            "Finished work is kept, so the same call resumes once this is mended."
        )


def batch_folder(folder: str | os.PathLike[str], number: int) -> Path:
    """Where a streamed run keeps one batch."""
    if Path(folder, MANIFEST).expanduser().exists():
        raise _refusal(folder, "it is of a run that read its file whole, which --no-stream resumes")
    return Path(folder, f"batch-{number:06d}")


def _refusal(folder: str | os.PathLike[str], cause: str) -> InputError:
    return InputError(
        f"The checkpoint {folder} cannot be used: {cause}. "
        "Give another folder, or delete this one to start again."
    )


def digest(value: Any) -> str:
    """A hash of arrays, tables, text, numbers and containers of them that is equal across runs."""
    state = hashlib.sha256()
    if isinstance(value, np.ndarray) and value.dtype.kind not in "OUT":
        state.update(f"{value.dtype.str}{value.shape}".encode())
        state.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
    elif isinstance(value, np.ndarray):
        state.update(json.dumps(value.tolist(), default=str).encode())
    elif hasattr(value, "columns"):
        return digest({str(name): value[name] for name in value.columns})
    elif hasattr(value, "__array__") and not np.isscalar(value):
        return digest(np.asarray(value))
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        return digest(
            {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        )
    elif isinstance(value, Mapping):
        return digest(sorted((str(key), digest(item)) for key, item in value.items()))
    elif isinstance(value, list | tuple):
        state.update(",".join(digest(item) for item in value).encode())
    else:
        state.update(json.dumps(value.item() if isinstance(value, np.generic) else value).encode())
    return state.hexdigest()
