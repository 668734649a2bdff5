"""SIRS in time: one integration yields every requested course, peak and arrival."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mobepi_jax.core.status import Status, first_status
from mobepi_jax.models.coupling import Coupling
from mobepi_jax.numerics.clock import Clock
from mobepi_jax.numerics.events import Peak, Piece, first_reaching, higher_peak, passage_time, peak_time
from mobepi_jax.numerics.rk4 import Running, march, nan_unless, rk4_step
from mobepi_jax.numerics.underflow import Trough, divide_unless_lost, floor, would_show
from mobepi_jax.numerics.vectors import Scalars, Vector, each, join, product, split, times_matrix, total

BY_REGION = "_by_region"
EVENTS = ("peak", "peak_time", "arrival")


class _Shares(NamedTuple):
    # Not the susceptible share: near 1 it would round away small changes, and its rate would need the matrix too.
    recovered: Vector
    infected: Vector
    cases: Vector | None


class _Watch(NamedTuple):
    """What is remembered about one curve between steps."""

    peak: Peak | None
    arrival: Piece | None


class _Progress(NamedTuple):
    running: Running
    watches: list[_Watch]
    trough: Trough


def time_outputs(coupling: Coupling, names: Collection[str], clock: Clock) -> tuple[dict[str, jax.Array], jax.Array]:
    """The named outputs and their status. They are NaN unless it is OK."""
    model, shares = coupling.model, split(coupling.shares)
    mu = model.mu * split(jnp.asarray(model.mu_factor, float))
    gamma = model.gamma * split(jnp.asarray(model.gamma_factor, float))
    force_under, switches = _force_of_infection(coupling)
    curves = [name for name in names if name.removesuffix(BY_REGION) not in EVENTS]

    def rates(y: _Shares, force: Callable[[Vector], Vector]) -> _Shares:
        """Wu et al., Eq. (2)."""
        infections = model.beta * (1 - y.recovered - y.infected) * force(y.infected)
        recoveries, waning = mu * y.infected, gamma * y.recovered
        return _Shares(recoveries - waning, infections - recoveries, None if y.cases is None else infections)

    def watched(infected: Vector) -> list[jax.Array]:
        """The curves whose events are wanted: the total, then the regions."""
        return [total(shares * infected), *jax.tree.leaves(infected)]

    def advance(progress: _Progress, time: Any, step: Any, passed: Any) -> _Progress:
        running, watches, trough = progress
        force = force_under(passed)
        moved = rk4_step(lambda y: rates(y, force), running, step, elementwise)
        if len(curves) < len(names):
            ends = [part.infected for y in (running.state, moved.state) for part in (y, rates(y, force))]
            pieces = [Piece.through(time, step, *curve) for curve in zip(*map(watched, ends), strict=True)]
            watches = [_update(*pair, model.arrival_level) for pair in zip(watches, pieces, strict=True)]
        return _Progress(moved, watches, trough)

    def observe(progress: _Progress) -> dict[str, jax.Array]:
        y = progress.running.state
        found = y._asdict() | {"susceptible": each(jnp.maximum, 1 - y.recovered - y.infected, 0)}
        vectors = {name: found[name.removesuffix(BY_REGION)] for name in curves}
        return {name: join(v) if name.endswith(BY_REGION) else total(shares * v) for name, v in vectors.items()}

    seeds = split(model._seeds())
    elementwise = isinstance(seeds, Scalars) and switches is None
    start = _Shares(0 * seeds, seeds, seeds if {"cases", "cases_by_region"} & set(names) else None)
    watches = [_begin(curve, names, BY_REGION if index else "") for index, curve in enumerate(watched(seeds))]
    first = _Progress(Running.starting_at(start), watches, Trough.starting_at(seeds))
    last, values = march(advance, first, clock, observe, switches, elementwise, _watch_trough)
    overall, *regional = (_events(watch, model.arrival_level) for watch in last.watches)
    values |= overall | {name + BY_REGION: jnp.hstack([found[name] for found in regional]) for name in regional[0]}
    too_fast = ~clock.resolves(model.fastest_rate())
    underflow = last.trough.spoiled() | _lost_seeds(coupling, join(last.trough.afloat), clock.times[-1])
    status = first_status((too_fast, Status.STEP_TOO_LARGE), (underflow, Status.UNDERFLOW))
    return nan_unless(status == Status.OK, {name: values[name] for name in names}), status


def _lost_seeds(coupling: Coupling, afloat: jax.Array, duration: Any) -> jax.Array:
    """Whether regions whose first infections are too faint to hold could raise a wave from them in time."""
    model, seeds = coupling.model, coupling.model._seeds()
    # Such a region may be infected later in another way, and then its wave only comes late.
    faint = coupling.reachable(seeds > 0, directly=True) & (seeds + product(seeds, coupling.exposure) < floor())
    if not model.measures:  # which may cut a chain on purpose
        faint |= coupling.reachable(seeds > 0) & ~afloat
    force = product(faint.astype(seeds.dtype), coupling.exposure)
    growth = model.beta * force - model.mu * jnp.asarray(model.mu_factor, float)
    return (faint & would_show(growth * duration)).any()


def _watch_trough(progress: _Progress) -> _Progress:
    y = progress.running.state
    trough, infected = progress.trough.after(y.infected)
    return _Progress(progress.running._replace(state=y._replace(infected=infected)), progress.watches, trough)


def _begin(value: jax.Array, names: Collection[str], suffix: str) -> _Watch:
    wanted = {event for event in EVENTS if event + suffix in names}
    peak = Peak(value, *[jnp.zeros_like(value)] * 2) if wanted - {"arrival"} else None
    return _Watch(peak, Piece.constant(value) if "arrival" in wanted else None)


def _update(watch: _Watch, piece: Piece, level: Any) -> _Watch:
    peak = None if watch.peak is None else higher_peak(watch.peak, piece)
    return _Watch(peak, None if watch.arrival is None else first_reaching(watch.arrival, piece, level))


def _events(watch: _Watch, level: Any) -> dict[str, jax.Array]:
    peak = watch.peak
    found = {} if peak is None else {"peak": peak.height, "peak_time": peak_time(peak)}
    return found if watch.arrival is None else found | {"arrival": passage_time(watch.arrival, level)}


def _force_of_infection(coupling: Coupling) -> tuple[Callable[[Any], Callable[[Vector], Vector]], jax.Array | None]:
    """The map x -> C x / beta given which switches have passed, and the switches: all starts, then all ends."""
    model, measures = coupling.model, coupling.model.measures
    if not measures:
        constant = times_matrix(coupling.exposure)
        return lambda _: constant, None
    kernel = model.regions.mobility(model.alpha, model.distance_scale)
    gather, scatter = times_matrix(kernel), times_matrix(kernel.T)
    shares, beta_factor = split(coupling.shares), split(jnp.asarray(model.beta_factor, float))
    covered = [split(jnp.asarray(measure._covers(model.regions), float)) for measure in measures]

    def force_under(passed: jax.Array) -> Callable[[Vector], Vector]:
        factors = {"beta": beta_factor, "travel": model.travel}
        for index, measure in enumerate(measures):
            acts = passed[index] & ~passed[len(measures) + index]
            factors[measure.scales] *= 1 - jnp.where(acts, measure.strength, 0) * covered[index]
        travel = factors["travel"]

        def present(residents: Vector) -> Vector:
            return (1 - travel) * residents + gather(travel * residents)

        risk = each(divide_unless_lost, factors["beta"], present(shares))

        def force(infected: Vector) -> Vector:
            """Eq. (3), place by place, since the matrix C now changes with time."""
            hazard = risk * present(shares * infected)
            return (1 - travel) * hazard + travel * scatter(hazard)

        return force

    times = [measure.start for measure in measures] + [measure.end for measure in measures]
    return force_under, jnp.asarray(times, float)
