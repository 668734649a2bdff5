"""Classical Runge-Kutta with a fixed step, and the loops that repeat it and record frames."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mobepi_jax.numerics.clock import Clock
from mobepi_jax.numerics.layout import as_native_loop, computed_once, current_layout
from mobepi_jax.numerics.vectors import epsilon

Field = Callable[[Any], Any]
# (state, time, step, which switches have passed) -> state
Advance = Callable[[Any, Any, Any, Any], Any]


class Running(NamedTuple):
    """A solution on its way. In float32 it also holds what rounding has lost so far, to be added back (Kahan)."""

    state: Any
    lost: Any

    @classmethod
    def starting_at(cls, state: Any) -> "Running":
        return cls(state, jax.tree.map(jnp.zeros_like, state) if epsilon() > 1e-10 else None)


def rk4_step(field: Field, running: Running, step: Any, elementwise: bool = False) -> Running:
    """One step of dy/dt = field(y), for any pytree y."""
    state, lost = running
    # Whole states are cheaper to pass from stage to stage, but in float32 they would round a slow change away.
    held = jax.tree.map(jnp.zeros_like, state) if lost is not None else state

    def slope_at(probe: Any) -> Any:
        return field(probe if lost is None else jax.tree.map(jnp.add, state, probe))

    def stage(probe: Any, length: Any) -> Any:
        def move(probe: Any) -> Any:
            return jax.tree.map(lambda base, slope: base + length * slope, held, slope_at(probe))

        return computed_once(move, probe) if elementwise else move(probe)

    # The weights 1, 2, 2, 1 written with the stages in place of their slopes, so that no slope is stored.
    def combine(base: Any, a: Any, b: Any, c: Any, slope: Any) -> Any:
        return ((a - base) + 2 * (b - base) + (c - base)) * (1 / 3) + step / 6 * slope

    second = stage(held, step / 2)
    third = stage(second, step / 2)
    fourth = stage(third, step)
    change = jax.tree.map(combine, held, second, third, fourth, slope_at(fourth))
    if lost is None:
        return Running(jax.tree.map(jnp.add, state, change), None)
    change = jax.tree.map(jnp.add, change, lost)
    moved = jax.tree.map(jnp.add, state, change)
    return Running(moved, jax.tree.map(lambda wanted, new, old: wanted - (new - old), change, moved, state))


def march(
    advance: Advance,
    state: Any,
    clock: Clock,
    observe: Callable[[Any], Any],
    switches: jax.Array | None = None,
    elementwise: bool = False,
    review: Callable[[Any], Any] = lambda state: state,
) -> tuple[Any, Any]:
    """The last state, and `observe(state)` stacked over the clock's times.

    No step straddles one of the `switches`, the times at which the equations change. Say `elementwise` if `advance`
    holds no matrix product or reduction. `review` amends the state after each leg, for work too slow for every step,
    and after each step where switches can bring a sudden change.
    """
    legs, layout = clock.legs(), current_layout()
    advance = jax.checkpoint(advance, prevent_cse=False)

    def plain_leg(state: Any, start: Any, end: Any) -> Any:
        step = (end - start) / legs.steps

        def one_step(index: Any, state: Any) -> Any:
            return advance(state, start + index * step, step, None)

        return jax.lax.fori_loop(0, legs.steps, one_step, state, unroll=layout.unroll if elementwise else 1)

    def leg(carry: tuple[Any, Any], bounds: tuple[Any, Any]) -> tuple[tuple[Any, Any], Any]:
        state, passed = carry
        if switches is not None:
            state, passed = _switching_leg(
                lambda *now: review(advance(*now)), state, passed, switches, *bounds, legs.steps
            )
        elif elementwise and layout.native_loops:
            state = as_native_loop(plain_leg, state, *bounds)
        else:
            state = plain_leg(state, *bounds)
        state = review(state)
        return (state, passed), observe(state)

    passed = None if switches is None else jnp.zeros(len(switches), bool)
    bounds = (jnp.asarray(legs.starts, float), jnp.asarray(legs.ends, float))
    (last, _), frames = jax.lax.scan(jax.checkpoint(leg, prevent_cse=False), (state, passed), bounds)
    return last, jax.tree.map(lambda a, b: jnp.concatenate([a[None], b])[legs.frames], observe(state), frames)


def _switching_leg(
    advance: Advance, state: Any, passed: jax.Array, switches: jax.Array, start: Any, end: Any, steps: int
) -> tuple[Any, jax.Array]:
    """A leg with one spare step a switch. Unused ones have length 0, and still carry the derivative of a switch time.

    Switches are ticked off one at a time rather than compared with the time, so that two at one instant, or one
    exactly at the end of a step, keep their own derivatives.
    """
    full_step = (end - start) / steps

    def one_step(_: Any, carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        state, time, passed = carry
        # The margin keeps rounding from using up a spare step.
        target = jnp.where(time + full_step * (1 + 1e-3) < end, time + full_step, end)
        pending = jnp.where(passed, jnp.inf, switches)
        first = jnp.argmin(pending)
        due = pending[first] <= target
        target = jnp.where(due, pending[first], target)
        return advance(state, time, target - time, passed), target, passed | (due & (jnp.arange(len(passed)) == first))

    state, _, passed = jax.lax.fori_loop(0, steps + len(switches), one_step, (state, start, passed))
    return state, passed


def integrate(field: Field, state: Any, times: Any, *, fastest_rate: Any, dt: float | None = None) -> Any:
    """Solve dy/dt = field(y) from y(0) = `state` by RK4, for use in models of your own.

    Args:
        field: Maps a state, any pytree of arrays, to its rate of change.
        state: The state at time 0.
        times: Increasing times, shape (T,).
        fastest_rate: The largest rate in the equations, per unit time. It sets the step.
        dt: The longest step; automatic by default.

    Returns:
        The states, each array with a new first axis of length T; NaN if the step is too long for `fastest_rate`.
    """
    clock = Clock.choose(times, dt, fastest_rate)
    start = Running.starting_at(jax.tree.map(lambda y: jnp.asarray(y, float), state))
    _, frames = march(lambda y, _time, step, _passed: rk4_step(field, y, step), start, clock, lambda y: y.state)
    return nan_unless(clock.resolves(fastest_rate), frames)


def nan_unless(condition: Any, values: Any) -> Any:
    """`values`, or NaN. It multiplies, since `where` would leave a plausible gradient of 0."""
    return jax.tree.map(lambda value: value * jnp.where(condition, 1, jnp.nan).astype(value.dtype), values)
