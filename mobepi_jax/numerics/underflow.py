"""Noticing when a positive curve is too small to hold, and so would come into sight at the wrong time, or never."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mobepi_jax.numerics.vectors import Vector, each, epsilon, largest


class Trough(NamedTuple):
    """For each entry of a vector, whether it has been above the floor, then sunk to it, then come back into sight."""

    afloat: Vector
    sunk: Vector
    returned: Vector

    @classmethod
    def starting_at(cls, values: Vector) -> "Trough":
        never = each(lambda value: jnp.zeros_like(value, bool), values)
        return cls(each(lambda value: value >= floor(), values), never, never)

    def after(self, values: Vector) -> tuple["Trough", Vector]:
        """The record brought up to date, and `values` with what has sunk held at the floor.

        From there an entry can still grow, and lies above its true value. If it stays out of sight, so does that.
        """
        low = each(lambda afloat, value: afloat & (value < floor()), self.afloat, values)
        trough = Trough(
            each(lambda afloat, value: afloat | (value >= floor()), self.afloat, values),
            each(jnp.logical_or, self.sunk, low),
            each(lambda back, sunk, value: back | (sunk & (value > _in_sight())), self.returned, self.sunk, values),
        )
        return trough, each(lambda low, value: jnp.where(low, floor(), value), low, values)

    def spoiled(self) -> jax.Array:
        """Whether any entry has returned."""
        return largest(self.returned)


def would_show(growth: jax.Array) -> jax.Array:
    """Whether `growth`, in e-foldings, brings something from the floor into sight."""
    return growth > math.log(_in_sight() / floor())


def divide_unless_lost(numerator: Any, denominator: Any) -> jax.Array:
    """The quotient, or 0 where the denominator has sunk to the floor.

    Both are scaled first, since the usual derivative squares the denominator.
    """
    held = denominator > floor()
    scale = jax.lax.stop_gradient(jnp.where(held, 1 / denominator, 0))
    return numerator * scale / jnp.where(held, denominator * scale, 1)


def _in_sight() -> float:
    return epsilon() ** 2


def floor() -> float:
    """Below this, a step's change can underflow before it would be rounded away."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) / epsilon()
