"""How often the 95% intervals of `fit` cover the truth, on synthetic counts.

python benchmarks/fit_coverage.py [--repeats 400]
"""

import argparse
import warnings

import jax
import numpy as np
import pandas as pd

import mobepi_jax as mj

DAYS, REPORTING, DISPERSION, MISSING = 60, 0.3, 0.1, 0.1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    repeats = parser.parse_args().repeats
    jax.config.update("jax_enable_x64", True)
    regions = mj.Regions([500_000, 100_000, 20_000], [[0, 1, 2], [1, 0, 1], [2, 1, 0]])
    truth = mj.SIRS(regions, alpha=4, beta=0.3, mu=0.1, gamma=0.01, beta_factor=[1, 1.2, 0.8], initial=1e-4)
    means = REPORTING * np.diff(truth.cases_by_region(range(DAYS + 1)), axis=0) * regions.population
    random = np.random.default_rng(0)
    draws = {
        "negative_binomial": lambda: random.negative_binomial(1 / DISPERSION, 1 / (1 + DISPERSION * means)),
        "poisson": lambda: random.poisson(means),
    }
    for likelihood, draw in draws.items():
        tables, converged = [], 0
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for _ in range(repeats):
                counts = pd.DataFrame(draw(), range(1, DAYS + 1), regions.names).mask(
                    random.random(means.shape) < MISSING
                )
                guess = truth.replace(alpha=1, beta=0.2)
                found = mj.fit(guess, counts, ["alpha", "beta"], likelihood=likelihood, reporting=REPORTING)
                tables.append(found.estimates)
                converged += found.converged
        print(f"{likelihood}: {converged} of {repeats} converged, {len(caught)} warnings")
        for name, rows in pd.concat(tables).groupby(level=0):
            true = DISPERSION if name == "dispersion" else getattr(truth, name)
            covered = ((rows.lower <= true) & (true <= rows.upper)).mean()
            print(f"  {name}: true {true:g}, mean {rows.estimate.mean():.4g}, covered {covered:.1%}")


if __name__ == "__main__":
    main()
