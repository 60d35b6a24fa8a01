"""One group's estimates, as they come back from a worker."""

import dataclasses

import numpy as np

from fertjax.progression.screening import Screen


class Solution:
    """The parameters are those of each transition in its screen's basis, followed by σ.

    Attributes:
        screens: For each parity that somebody reached. Empty if there is no fit.
        places: Where each of those transitions lies among the parameters.
    """

    def __init__(self, arrays: dict[str, np.ndarray], parities: list[int]) -> None:
        self.arrays = arrays
        self.status = str(arrays["status"])
        names = [field.name for field in dataclasses.fields(Screen)]
        self.screens = {
            parity: Screen(*(arrays[f"{name}_{parity}"] for name in names))
            for parity in parities
            if f"basis_{parity}" in arrays
        }
        edges = np.cumsum([0, *(found.basis.shape[1] for found in self.screens.values())])
        self.places = dict(zip(self.screens, map(slice, edges[:-1], edges[1:]), strict=True))
        self.parameters = arrays.get("parameters", np.full(1, np.nan))
        self.covariance = arrays.get("covariance", np.full((1, 1), np.nan))

    @property
    def sigma(self) -> float:
        return float(self.parameters[-1])

    @property
    def rank(self) -> int:
        """The number of coefficients, with the separated ones."""
        return sum(one.basis.shape[1] + one.escapes.shape[1] for one in self.screens.values())

    def figure(self, name: str) -> float:
        return float(self.arrays.get(name, np.nan))

    def estimates(self, parity: int) -> tuple[np.ndarray, np.ndarray]:
        """A transition's coefficients and standard errors, with NaN for those that have none."""
        found, place = self.screens[parity], self.places[parity]
        basis = np.where(found.status[:, None] == "ok", found.basis, 0.0)
        size = np.abs(basis).max(axis=1, initial=np.finfo(float).tiny)  # Its square could overflow.
        unit = basis / size[:, None]
        se = size * np.sqrt(np.abs((unit @ self.covariance[place, place] * unit).sum(axis=1)))
        unknown = np.where(found.status == "ok", 0.0, np.nan)
        return basis @ self.parameters[place] + unknown, se + unknown
