"""Simulated populations whose women move from parity to parity."""

from dataclasses import dataclass

import numpy as np

AGES = np.arange(12, 56)
YEARS = np.arange(1960, 2024)
ORDERS = np.arange(1, 6)


@dataclass(frozen=True)
class Population:
    """Pairs are the values before and after a postponement of births that centres on `turn`."""

    name: str
    women: int
    turn: int
    first_birth_mode: tuple[float, float]
    first_birth_peak: tuple[float, float]
    later_birth_peak: tuple[float, float]
    teenage_peak: float


POPULATIONS = (
    Population("SIM_NORTH", 35_000, 1984, (24.5, 31.5), (0.20, 0.17), (0.17, 0.10), 0.0),
    Population("SIM_SOUTH", 250_000, 1990, (25.5, 33.0), (0.19, 0.12), (0.16, 0.045), 0.006),
    Population("SIM_EAST", 70_000, 1999, (22.0, 30.0), (0.26, 0.15), (0.08, 0.05), 0.012),
    Population("SIM_WEST", 380_000, 1984, (24.5, 34.0), (0.17, 0.13), (0.18, 0.07), 0.05),
)


def simulate_births(population: Population, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Births by (year, order, age) and exposure by (year, age)."""
    random = np.random.default_rng(seed)
    run_in = np.arange(YEARS[0] - len(AGES), YEARS[-1] + 1)
    at_parity = np.zeros((len(ORDERS), len(AGES)))
    at_parity[0] = 1.0
    mood, rates = 0.0, []
    for year in run_in:
        mood = 0.85 * mood + random.normal(0, 0.02)
        born = at_parity * _birth_chances(population, year) * np.exp(mood)
        rates.append(born)
        at_parity[:-1] -= born[:-1]
        at_parity[1:] += born[:-1]
        at_parity[:, 1:] = at_parity[:, :-1].copy()
        at_parity[:, 0] = ORDERS == 1
    cohorts = YEARS[:, None] - AGES
    exposure = np.round(population.women * (1 + 0.12 * np.sin(cohorts / 5 + seed)))
    expected = np.array(rates[-len(YEARS) :]) * exposure[:, None]
    return random.poisson(expected), exposure


def _birth_chances(population: Population, year: int) -> np.ndarray:
    """The chance of a birth by (parity, age)."""
    progress = 1 / (1 + np.exp(-(year - population.turn) / 8))

    def now(pair: tuple[float, float]) -> float:
        return pair[0] + progress * (pair[1] - pair[0])

    def hump(mode: float, left: float, right: float) -> np.ndarray:
        return np.exp(-(((AGES + 0.5 - mode) / np.where(mode > AGES + 0.5, left, right)) ** 2))

    mode = now(population.first_birth_mode)
    fecund = 1 / (1 + np.exp((AGES - 41.5) / 1.6)) / (1 + np.exp((15.5 - AGES) / 0.8))
    first = now(population.first_birth_peak) * hump(mode, 0.42 * (mode - 11), 9.5)
    first += population.teenage_peak * (0.4 + 0.6 * progress) * hump(20.0, 2.6, 3.6)
    second = 0.21 * hump(mode + 0.5, 15.0, 10.5)
    later = now(population.later_birth_peak) * hump(mode - 2, 18.0, 13.0)
    return fecund * np.stack([first, second, 0.8 * later, 0.7 * later, later])
