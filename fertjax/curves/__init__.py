"""Age curves: formulas, starts, fitting, bootstrap and comparison."""
