"""Equal rows collapse into counts, which is where most of both models' speed comes from."""

import numpy as np
import pandas as pd


def distinct_rows(*parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of some columns and matrices, in time linear in their length.

    Returns:
        Each row's number, in order of first appearance, and the first row that has each number.
    """
    rows = len(parts[0])
    codes, span = np.zeros(rows, np.int64), 1
    for part in parts:
        for column in part.T if part.ndim == 2 else [part]:
            own, values = pd.factorize(column, use_na_sentinel=False)
            if span * len(values) >= 2**62:
                codes, span = pd.factorize(codes)[0], rows
            codes, span = codes * len(values) + own, span * len(values)
    codes = pd.factorize(codes)[0]
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
