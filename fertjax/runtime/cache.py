"""Compiled code kept on disk between runs of the command line."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path | None:
    """`FERTJAX_CACHE`, or else the user's cache folder. An empty value turns the cache off."""
    chosen = os.environ.get("FERTJAX_CACHE")
    if chosen is None:
        return Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or user_cache_path("fertjax"))
    return Path(chosen).expanduser() if chosen else None


def enable_compile_cache() -> None:
    """Turn the cache on for this process and those it starts. Call it before JAX is imported."""
    folder = cache_folder()
    if folder is None:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return  # A read-only home is common on clusters, and costs only time.
    if os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
