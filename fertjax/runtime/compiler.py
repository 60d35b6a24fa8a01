"""Kernels compiled with options for XLA's CPU back end."""

import re
import threading
from collections.abc import Callable, Mapping
from typing import Any

import jax

from fertjax.runtime.devices import current_platform

_UNKNOWN_OPTION = re.compile(r"No such compile option: '(\w+)'")


class TunedKernel:
    """Like `jax.jit`, with options that apply on a CPU only.

    Options change only the speed, and XLA retires some, so one that it does not know is left out.
    """

    def __init__(
        self, function: Callable[..., Any], options: Mapping[str, Any], **jit: Any
    ) -> None:
        self._function, self._options, self._jit = function, dict(options), jit
        self._lock = threading.Lock()
        self.elsewhere = jax.jit(function, **jit)
        self.on_cpu = jax.jit(function, compiler_options=self._options, **jit)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if current_platform() != "cpu":
            return self.elsewhere(*arguments, **keywords)
        while True:
            try:
                return self.on_cpu(*arguments, **keywords)
            except jax.errors.JaxRuntimeError as error:
                unknown = _UNKNOWN_OPTION.search(str(error))
                if unknown is None:
                    raise
                self._leave_out(unknown[1])

    def _leave_out(self, option: str) -> None:
        with self._lock:
            if option in self._options:
                self._options = {name: to for name, to in self._options.items() if name != option}
                self.on_cpu = jax.jit(self._function, compiler_options=self._options, **self._jit)
