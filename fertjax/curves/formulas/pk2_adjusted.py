"""Peristera and Kostaki's adjusted Model 2: an asymmetric hump and a symmetric one."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from fertjax.curves.curve import Curve, Humps, Start
from fertjax.curves.formulas.pk1 import LEVEL, MODE, WIDTH, pk1
from fertjax.curves.formulas.pk2 import hump
from fertjax.curves.moments import Moments
from fertjax.curves.tuned import tuned_starts


def _humps(age: Any, *parameters: Any) -> tuple[Any, Any]:
    return pk1(age, *parameters[:4]), hump(age, *parameters[4:])


def pk2_adjusted(age: Any, *parameters: Any) -> Any:
    return jnp.add(*_humps(age, *parameters))


def _starts(moments: Moments) -> list[Start]:
    return list(tuned_starts("pk2_adjusted", moments))


def _moves(best: np.ndarray, _: Moments) -> list[Start]:
    """Exchange the humps' roles, and shift the first mode with its widths making up for it."""
    c1, mu1, left, right, c2, mu2, sigma2 = best
    swapped = (c2, mu2, sigma2, sigma2, c1, mu1 + (right - left) / 2, (left + right) / 2)
    shifted = [(c1, mu1 + by, left + by, right - by, c2, mu2, sigma2) for by in (-1.5, 1.5)]
    return [swapped, *shifted]


CURVE = Curve(
    "pk2_adjusted",
    pk2_adjusted,
    ("c1", "mu1", "sigma11", "sigma12", "c2", "mu2", "sigma2"),
    bounds={"c1": LEVEL, "mu1": MODE, "sigma11": WIDTH, "sigma12": WIDTH}
    | {"c2": LEVEL, "mu2": MODE, "sigma2": WIDTH},
    levels=("c1", "c2"),
    starts=_starts,
    restarts=(_moves,),
    humps=Humps(("mu1", "mu2"), _humps),
)
