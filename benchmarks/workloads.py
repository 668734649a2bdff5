"""The workloads, on generated maps with unequal rates and populations."""

from typing import Any, NamedTuple

import numpy as np

import mobepi_jax as mj

END, DT = 200.0, 0.5


class Workload(NamedTuple):
    title: str
    model: Any
    over: Any
    request: dict[str, Any]
    peers: tuple[str, ...]
    tolerance: float  # on the answers, in float64

    def columns(self) -> dict[str, np.ndarray]:
        """Every point's parameters, in the order of the result."""
        if not isinstance(self.over, dict):
            return {name: self.over[name].to_numpy() for name in self.over}
        return dict(
            zip(self.over, (axis.ravel() for axis in np.meshgrid(*self.over.values(), indexing="ij")), strict=True)
        )


def country(count: int) -> mj.SIRS:
    """Regions scattered over an area the size of the United States."""
    if count == 3:
        regions = mj.Regions([50_000, 10_000, 2_000], [[0, 1, 2], [1, 0, 1], [2, 1, 0]])
        return mj.SIRS(regions, beta_factor=[0.5, 1, 2], mu_factor=[1, 1.5, 0.8])
    random = np.random.default_rng(count)
    places = {"latitude": random.uniform(25, 49, count), "longitude": random.uniform(-124, -67, count)}
    regions = mj.Regions(random.lognormal(10.3, 1.5, count).round(), **places)
    factors = {name: random.lognormal(0, 0.2, count) for name in ("beta_factor", "mu_factor")}
    return mj.SIRS(regions, distance_scale=100, **factors)


def grid(*lengths: int) -> dict[str, np.ndarray]:
    ranges = {"alpha": (0, 4), "beta": (0.05, 0.5), "mu": (0.05, 0.3), "gamma": (0.01, 0.2)}
    return {name: np.linspace(*ends, length) for (name, ends), length in zip(ranges.items(), lengths, strict=True)}


def table(count: int) -> Any:
    import pandas as pd

    random = np.random.default_rng(0)
    return pd.DataFrame({name: random.uniform(*ends, count) for name, ends in grid(2, 2, 2, 2).items()})


def workload(name: str) -> Workload:
    course, steady = {"outputs": ["infected"], "times": [END], "dt": DT}, {"outputs": ["r0", "endemic"]}
    vmaps, large, small = ("flat_vmap", "nested_vmap"), grid(16, 16, 16, 8), grid(8, 8, 8, 4)
    if name == "A":
        peers = ("scipy_loop", "diffrax_tsit5", *vmaps, "numba_rk4", "c_lanes")
        return Workload("3 regions, 32,768 time courses", country(3), large, course, peers, 2e-5)
    if name == "B":
        peers = ("diffrax_tsit5", *vmaps, "numba_rk4", "dgemm")
        return Workload("52 regions, 2,048 time courses", country(52), small, course, peers, 2e-5)
    if name in ("B8", "B16"):
        return Workload(f"B on {name[1:]} regions", country(int(name[1:])), small, course, vmaps, 1e-10)
    if name in ("A-table", "B-table"):
        regions, count = (3, 32_768) if name == "A-table" else (52, 2048)
        return Workload(
            f"{name[0]} with every alpha different", country(regions), table(count), course, vmaps[:1], 1e-10
        )
    if name in ("C3", "C52"):
        over = large if name == "C3" else small
        return Workload(
            f"r0 and endemic, {name[1:]} regions", country(int(name[1:])), over, steady, ("optimistix_newton",), 1e-9
        )
    over = {"alpha": np.array([1.0, 3.0]), "beta": np.linspace(0.05, 0.5, 64)}
    if name == "D":
        return Workload(
            "r0 and endemic, 3,221 regions, 128 points", country(3221), over, steady, ("dense_newton",), 1e-9
        )
    if name == "D-time":
        return Workload("128 time courses on 3,221 regions", country(3221), over, course, ("dgemm",), 0)
    if name == "E":
        model = mj.Agents(mj.Transit(mj.TwoGroups(0.3, 0), initial=0.1), realizations=20)
        over = {"mean": np.linspace(0.3, 0.6, 8)}
        return Workload(
            "1,500 agents, 8 x 20 runs of 600 steps", model, over, {"outputs": ["endemic"]}, ("numba_agents",), 0.01
        )
    raise ValueError(f"Unknown workload {name}. Choose from {', '.join(NAMES)}.")


NAMES = ("A", "B", "B8", "B16", "A-table", "B-table", "C3", "C52", "D", "D-time", "E")
