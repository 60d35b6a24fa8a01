"""Pick the starts of the two-hump curves: `python -m scripts.tune_starts`.

Random starts are tried on schedules of the tuning countries. They are then picked one by one,
each for the schedules whose best fit the earlier picks find least often.
"""

import json

import numpy as np

from benchmarks.schedules import AGES, DATA_SETS
from fertjax.curves.catalogue import find_curve
from fertjax.curves.cells import Cells
from fertjax.curves.chunk import Chunk, weigh
from fertjax.curves.formulas.hadwiger_mixture import like_humps
from fertjax.curves.moments import measure
from fertjax.curves.plan import Plan
from fertjax.curves.search import SEARCH
from fertjax.curves.tuned import TABLE, in_units_of
from fertjax.runtime.precision import float64

CANDIDATES = 400
PICKS = {
    "pk2": 8,
    "hadwiger_mixture": 8,
    "pk2_adjusted": 24,
    "pk2_adjusted early": 16,
    "pk2_adjusted late": 16,
}
STILL_WANTED = 0.1
"""What a schedule counts for after one more pick has found its best fit."""


def candidates(asymmetric: bool, side: str) -> np.ndarray:
    """A large hump and a small one, in either order, in the units of `in_units_of`."""
    random = np.random.default_rng(0)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    starts: list[list[float]] = []
    while len(starts) < CANDIDATES:
        large = [between(0.5, 1), random.uniform(-1, 0.8), between(0.4, 1.6), between(0.7, 2)]
        small = [between(0.04, 0.8), random.uniform(-2, 2.4), between(0.18, 1.2), between(0.18, 1.6)]
        first, second = (large, small) if random.random() < 0.5 else (small, large)
        if side != "best" and (first[1] <= second[1]) != (side == "early"):
            continue
        widths = first[2:] if asymmetric else [float(np.mean(first[2:]))]
        starts.append([*first[:2], *widths, *second[:2], float(np.mean(second[2:]))])
    return np.round(starts, 2)


def finds_best(plan: Plan, starts: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """For each start and schedule, whether it comes within 0.1% of the best of them all."""
    cells = Cells(np.broadcast_to(AGES, rates.shape), rates)
    observed, weight = weigh(cells, "sse")
    chunk, moments = Chunk(plan, cells, observed, weight), measure(cells, observed)
    losses = []
    for start in starts:
        (parameters,) = in_units_of(start[None], moments)
        if plan.curve.name == "hadwiger_mixture":
            parameters = np.stack(like_humps(parameters))
        chunk.loss[:] = np.inf
        quick = SEARCH._replace(tolerance=1e-5, most_steps=25)
        chunk.descend(chunk.place(parameters[:, None]), np.arange(len(rates)), quick)
        losses.append(chunk.loss.copy())
    return np.array(losses) < 1.001 * np.min(losses, axis=0)


def pick(found: np.ndarray, count: int) -> list[int]:
    wanted, picks = np.ones(found.shape[1]), []
    for _ in range(count):
        scores = found @ wanted
        scores[picks] = -1
        picks.append(int(scores.argmax()))
        wanted[found[picks[-1]]] *= STILL_WANTED
    return picks


def main() -> None:
    first, *others = (load().tuning(True).rates for load in DATA_SETS.values())
    rates = np.concatenate([first, *(each[index::2] for index, each in enumerate(others))])
    lines = []
    for name, count in PICKS.items():
        model, _, side = name.partition(" ")
        starts = candidates(model == "pk2_adjusted", side or "best")
        with float64():
            found = finds_best(Plan(find_curve(model), asymmetric=side or "best"), starts, rates)
        picks = pick(found, count)
        print(f"{name}: {count} starts find {found[picks].any(axis=0).mean():.2%}", flush=True)
        rows = ",\n".join(f"  {json.dumps(start)}" for start in starts[picks].tolist())
        lines.append(f' "{name}": [\n{rows}\n ]')
    credit = "Picked on rates from the Human Fertility Database (MPIDR and VID), CC BY 4.0."
    TABLE.write_text(f'{{"credit": "{credit}", "starts": {{\n' + ",\n".join(lines) + "\n}}\n")


if __name__ == "__main__":
    main()
