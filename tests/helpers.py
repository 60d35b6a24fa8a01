import subprocess
import sys

import jax
from jax import export

from fertjax.runtime.precision import float64


def lowers_for_cuda(function, *arguments):
    """Whether a function of arrays lowers for CUDA with no call back to the host."""
    with float64():
        module = export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    return "callback" not in module and "lapack" not in module


def run_fertjax(*arguments, **options):
    """Run the command line in a process of its own."""
    command = [sys.executable, "-m", "fertjax", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
