"""Fit Italy's first wave with a lockdown, and forecast two weeks that the fit has not seen.

    python benchmarks/fit_italy.py CASES POPULATION [--last 2020-05-31 2020-06-30] [--plot italy.png]

Both files are from the Dipartimento della Protezione Civile, https://github.com/pcm-dpc/COVID-19 (CC BY 4.0): daily
counts by region, and ISTAT's population by region and age.
"""

import argparse

import pandas as pd

import mobepi_jax as mj

HELD_BACK = 14
START, LOCKDOWN = pd.Timestamp("2020-02-24"), pd.Timestamp("2020-03-10")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases")
    parser.add_argument("population")
    parser.add_argument("--last", nargs="+", default=["2020-05-31", "2020-06-30"], help="last held-back days")
    parser.add_argument("--plot", help="draw the last fit to this file")
    arguments = parser.parse_args()
    columns = {"name": "codice_regione", "population": "totale_generale"}
    regions = mj.read_regions(arguments.population, columns=columns, sum_duplicates=True)
    columns = {"region": "codice_regione", "count": "nuovi_positivi"}
    # The first row holds every case up to then, not one day's.
    counts = mj.read_counts(arguments.cases, columns=columns, negative="gap").loc[START + pd.Timedelta(days=1) :]
    lockdown = mj.Measure("beta", start=(LOCKDOWN - START).days, strength=0.6, name="lockdown")
    model = mj.SIRS(regions, alpha=2, beta=0.35, mu=1 / 7, gamma=0, initial=[1e-5] * len(regions), measures=[lockdown])
    parameters = ["alpha", "beta", "lockdown.start", "lockdown.strength", "initial"]
    for last in arguments.last:
        known = counts.loc[:last]
        seen, held = known.iloc[:-HELD_BACK], known.iloc[-HELD_BACK:]
        found = mj.fit(model, seen, parameters, reporting=0.1)
        week = seen.iloc[-7:]
        forecasts = {
            "fit": found.predict(held.index)[held.columns],
            "last week repeated": pd.concat([week.fillna(week.mean())] * 2).set_axis(held.index),
            "last week's mean": pd.DataFrame([week.mean()] * HELD_BACK, held.index),
        }
        print(found, f"Held back to {last}; mean absolute error in cases a day:", sep="\n")
        for name, forecast in forecasts.items():
            errors = forecast - held
            print(f"  {name}: {errors.abs().stack().mean():.1f} a region, {errors.sum(axis=1).abs().mean():.0f} in all")
    if arguments.plot:
        mj.plot(found).savefig(arguments.plot)


if __name__ == "__main__":
    main()
