"""The draws as a table, and as ArviZ data."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from fertjax.runtime.errors import require
from fertjax.zipcp.blocks import BLOCKS
from fertjax.zipcp.kernels import STATISTICS
from fertjax.zipcp.model import Model
from fertjax.zipcp.running import Sample

_ARVIZ_NAMES = ("lp", "energy", "acceptance_rate", "n_steps", "diverging")


def draws_table(model: Model, sample: Sample) -> pd.DataFrame:
    chain, draw = np.indices(sample.draws.shape[:2]).reshape(2, -1)
    values = sample.pooled.reshape(len(chain), len(model.names))
    statistics = {name: column.ravel() for name, column in _statistics(sample).items()}
    coefficients = dict(zip(model.names, values.T, strict=True))
    return pd.DataFrame({"chain": chain, "draw": draw} | coefficients | statistics)


def arviz_data(model: Model, sample: Sample) -> Any:
    arviz = require("arviz", "arviz")
    groups = {
        "posterior": {block: sample.draws[..., model.place(block)] for block in BLOCKS},
        "sample_stats": dict(zip(_ARVIZ_NAMES, _statistics(sample).values(), strict=True)),
    }
    labels = {
        "coords": {f"{block}_term": model.designs[block].terms for block in BLOCKS},
        "dims": {block: [f"{block}_term"] for block in BLOCKS},
    }
    if "posterior" in inspect.signature(arviz.from_dict).parameters:
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)  # ArviZ 1 takes the groups as one argument.


def _statistics(sample: Sample) -> dict[str, np.ndarray]:
    columns = sample.statistics.reshape(*sample.draws.shape[:2], len(STATISTICS))
    kinds = {"steps": int, "divergent": bool}
    return {
        name: columns[..., place].astype(kinds.get(name, float))
        for place, name in enumerate(STATISTICS)
    }
