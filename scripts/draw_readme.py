"""Draw the README's picture: `python -m scripts.draw_readme`."""

from pathlib import Path

import fertjax
from fertjax.plots.style import save_figure

if __name__ == "__main__":
    fit = fertjax.fit_curves(fertjax.example("period"), model="pk2_adjusted")
    figure = fit.plot(where={"country": "SIM_WEST", "year": [1970, 1995, 2020]})
    save_figure(figure, Path(__file__).parents[1] / "docs/images/fits.png")
