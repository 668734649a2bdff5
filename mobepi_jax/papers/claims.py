"""What the papers claim, what we compute, and a verdict worked out from the data. Each function serves one figure."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from mobepi_jax.papers import zhou_figures as zhou
from mobepi_jax.papers.sources import Sources

_SAME = 1e-6  # between shares that the integrator gives to this accuracy
_SAME_FOR_AGENTS = 0.01


class Claim(NamedTuple):
    statement: str
    computed: str
    verdict: str


def verdict(holds: bool, with_unequal_rates: bool = True) -> str:
    return "does not hold" if not holds else "holds" if with_unequal_rates else "holds for equal rates only"


def as_printed(value: float, printed: str) -> str:
    """Whether `value` rounds to the paper's figure."""
    if f"{value:.{len(printed.partition('.')[2])}f}" == printed:
        return "holds"
    return f"not as printed: {value / float(printed) - 1:+.1%}"


def wu2(sources: Sources) -> Iterator[Claim]:
    result = sources.result("wu2018_fig2")
    unsettled = (abs(result["infected_by_region"] - result["endemic"]) > 0.01).any("region")
    low, high = result["time"].where(unsettled).max("time").transpose("alpha").values
    found = f"all within 0.01 of the final share after t = {low:g} at α = 1, and {high:g} at α = 10"
    yield Claim("Spread is slower at higher α", found, verdict(high > low))


def wu3(sources: Sources) -> Iterator[Claim]:
    equal, uneven = (sources.critical(name, "beta") for name in ("wu2018_fig3", "wu2018_uneven"))
    mu = sources.study("wu2018_fig3").parameters["mu"]
    found = (
        f"β_c / μ = {equal / mu:.6f}; with unequal rates {uneven / mu:.4f}, since R₀ then depends on who meets where"
    )
    yield Claim("β_c = μ", found, verdict(abs(equal / mu - 1) < _SAME, abs(uneven / mu - 1) < _SAME))


def wu5(sources: Sources) -> Iterator[Claim]:
    equal, uneven = (_spread(sources.result(name)["endemic"], "alpha") for name in ("wu2018_fig5", "wu2018_uneven"))
    found = f"it varies by {equal:.0e}; with unequal rates by {uneven:.3f}, as α moves people between unlike places"
    yield Claim("The final size does not depend on α", found, verdict(equal < _SAME, uneven < _SAME))


def wu6(sources: Sources) -> Iterator[Claim]:
    arrival = sources.result("wu2018_fig6")["arrival_by_region"].sel(region=["j", "k"])
    uneven = sources.result("wu2018_uneven")["arrival_by_region"].sel(origin="i", region=["j", "k"]).idxmin("alpha")
    best = arrival.idxmin("alpha")
    near, far = (float(best.sel(region=name).max()) for name in "jk")
    found = f"earliest at α = {near:g} in j and {far:g} in k; "
    found += f"with unequal rates at α = {uneven.values[0]:g} and {uneven.values[1]:g}, "
    found += "since staying home can keep people where transmission is highest"
    yield Claim("Arrival is earliest at about α = 0", found, verdict(max(near, far) < 0.5, bool(uneven.max() < 0.5)))


def wu7(sources: Sources) -> Iterator[Claim]:
    rise = float(sources.result("wu2018_fig7")["endemic"].diff("gamma").min())
    yield Claim("More infection at higher γ", f"the least rise between neighbouring γ is {rise:.1e}", verdict(rise > 0))


def wu8(sources: Sources) -> Iterator[Claim]:
    equal, uneven = (_spread(sources.result(name)["infected"], "origin") for name in ("wu2018_fig8", "wu2018_uneven"))
    found = f"at t = 3,000 it differs by {equal:.0e}; with unequal rates by {uneven:.0e}"
    yield Claim("The final size does not depend on the origin", found, verdict(equal < _SAME, uneven < _SAME))


def zhou2(sources: Sources) -> Iterator[Claim]:
    exact = sources.critical("zhou2012_fig2", "mean")
    yield Claim("The critical PM is 0.26", f"{exact:.5f}", as_printed(exact, "0.26"))
    null, degrees = sources.result("zhou2012_fig2_null"), zhou.null_degrees(sources)
    lasts, onset = null["survival"].values > 0.5, degrees[null["endemic"].values > 0.01].min(initial=np.inf)
    below, above = degrees[~lasts].max(initial=0), degrees[lasts].min(initial=np.inf)
    found = f"most runs die out at degree {below:.1f} and last at {above:.1f}, and over 1% stay infected from "
    found += f"{onset:.1f}; fixed neighbours infect fewer than the fresh contacts of Eq. (1)"
    holds = verdict(round(below, 1) <= 2 <= round(above, 1))
    yield Claim(
        "The null model's critical degree is 2", found, "roughly" if holds == "holds" and onset > 2.25 else holds
    )


def zhou3(sources: Sources) -> Iterator[Claim]:
    exact, paper = sources.critical("zhou2012_fig3", "variance"), zhou.estimate(zhou.two_group_theory(sources), "eq11")
    found = f"{exact:.5f}; the paper's own Eq. (11) gives {paper:.5f}"
    yield Claim("The critical variance of two groups is 0.027", found, as_printed(exact, "0.027"))
    frequent, by_paper, rounded = zhou.frequent_pm(sources, [exact, paper, 0.027])
    found = f"{frequent:.4f}; Eq. (11) gives {by_paper:.4f}, and the printed 0.027 gives {rounded:.4f}"
    yield Claim("The critical m₂ is 0.568", found, as_printed(frequent, "0.568"))


def zhou4(sources: Sources) -> Iterator[Claim]:
    exact = sources.critical("zhou2012_fig4b_1000", "variance")
    found = f"{exact:.5f}; Eq. (13) gives {zhou.estimate(zhou.power_law_theory(sources), 'eq13'):.5f}"
    yield Claim("The critical variance of the power law is about 0.01", found, as_printed(exact, "0.01"))
    runs = xr.concat([sources.result(f"zhou2012_fig4b_{size}") for size in zhou.SIZES], "size")
    lasting = (runs["survival"] == 1).all("size")
    clear, anywhere = (_spread(levels, "size") for levels in (runs["endemic"].where(lasting), runs["endemic"]))
    found = f"they differ by up to {clear:.3f} where every run lasts, and {anywhere:.3f} where small ones die by chance"
    holds = verdict(clear < _SAME_FOR_AGENTS) + " away from the threshold" * (clear < _SAME_FOR_AGENTS <= anywhere)
    yield Claim("1,000, 5,000 and 10,000 agents give one curve", found, holds)


def zhou5(sources: Sources) -> Iterator[Claim]:
    values = zhou.appendix_values()
    yield Claim("The appendix's mean is 0.18", f"{values.mean():.5f}", as_printed(values.mean(), "0.18"))
    yield Claim("The appendix's variance is 0.012", f"{values.var():.5f}", as_printed(values.var(), "0.012"))
    exponent = 1 + 1 / np.log(values / 0.1).mean()
    found = f"{exponent:.3f} by the likelihood of an unbounded power law; the cut at 0.9 is what raises it above 3"
    holds = "holds" if abs(exponent - 3.08) <= 0.02 else as_printed(exponent, "3.08")
    yield Claim("The fitted exponent is 3.08 ± 0.02", found, holds)


def _spread(values: xr.DataArray, dim: str) -> float:
    """The most that the values differ along one dimension."""
    return float((values.max(dim, skipna=False) - values.min(dim, skipna=False)).max())
