"""Peaks and first passages between steps, from the cubic that matches a curve's values and slopes at both ends."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mobepi_jax.numerics.loops import select
from mobepi_jax.numerics.vectors import epsilon, safe_divide, safe_sqrt


class Piece(NamedTuple):
    """A curve during one step: c0 + c1 u + c2 u^2 + c3 u^3, as u goes from 0 to 1."""

    start: Any
    length: Any
    c0: Any
    c1: Any
    c2: Any
    c3: Any

    @classmethod
    def through(cls, start: Any, length: Any, first: Any, first_slope: Any, last: Any, last_slope: Any) -> "Piece":
        """Hermite's cubic."""
        rise, leaving, arriving = last - first, length * first_slope, length * last_slope
        return cls(start, length, first, leaving, 3 * rise - 2 * leaving - arriving, leaving + arriving - 2 * rise)

    @classmethod
    def constant(cls, value: Any) -> "Piece":
        """A curve at time 0, before any step."""
        zero = jnp.zeros_like(value)
        return cls(zero, zero, value, zero, zero, zero)

    def value(self, u: Any) -> jax.Array:
        return self.c0 + u * (self.c1 + u * (self.c2 + u * self.c3))

    def slope(self, u: Any) -> jax.Array:
        return self.c1 + u * (2 * self.c2 + 3 * u * self.c3)


class Peak(NamedTuple):
    """The highest value so far, when it came, and until when the curve stayed within rounding of it."""

    height: Any
    time: Any
    until: Any


def higher_peak(peak: Peak, piece: Piece) -> Peak:
    """The higher of `peak` and the top of `piece`."""
    turns = (piece.slope(0) > 0) & (piece.slope(1) < 0)
    # The root of the slope, in the form that does not cancel, scaled so that squares of tiny shares do not underflow.
    scale = safe_divide(1.0, jnp.where(turns, piece.c1, 0))
    square, cube = piece.c2 * scale, piece.c3 * scale
    top = jnp.where(turns, safe_divide(1.0, safe_sqrt(square**2 - 3 * cube) - square), 1)
    height = piece.value(top)
    time = piece.start + top * piece.length
    until = jnp.where(height >= peak.height * (1 - epsilon() ** 0.8), time, peak.until)
    return Peak(*select(height > peak.height, (height, time), peak[:2]), until)


def peak_time(peak: Peak) -> jax.Array:
    """When the curve is highest. A plateau is highest at its end, wherever rounding put its last rise."""
    # A true peak is as flat for a moment, and its time is good.
    return jnp.where((peak.time > 0) & (peak.time < 0.99 * peak.until), peak.until, peak.time)


def first_reaching(kept: Piece, piece: Piece, level: Any) -> Piece:
    """`kept` if it has reached `level`, and otherwise the newer `piece`."""
    return select(kept.value(1) >= level, kept, piece)


def passage_time(piece: Piece, level: Any) -> jax.Array:
    """When `piece` reaches `level`; NaN if it ends below."""

    def newton(_: Any, u: jax.Array) -> jax.Array:
        return u - safe_divide(piece.value(u) - level, piece.slope(u))

    reached = piece.value(1) >= level
    # A piece that never arrives is flattened, so that it puts no NaN into its neighbours' gradients.
    piece = select(reached, piece, Piece.constant(piece.c0))
    chord = safe_divide(level - piece.c0, piece.value(1) - piece.c0)
    u = jax.lax.fori_loop(0, 6, lambda index, u: newton(index, jnp.clip(u, 0, 1)), chord)
    return jnp.where(reached, piece.start + jnp.clip(u, 0, 1) * piece.length, jnp.nan)
