"""Noticing when a positive curve is too small to hold, and so would come into sight at the wrong time, or never."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from mobepi_jax.numerics.vectors import Vector, each, epsilon, join, largest


class Trough(NamedTuple):
    """For each entry of a vector, whether it has been above the floor, then sunk to it, then come back into sight."""

    afloat: Vector
    sunk: Vector
    returned: Vector

    @classmethod
    def starting_at(cls, values: Vector) -> "Trough":
        never = each(lambda value: jnp.zeros_like(value, bool), values)
        return cls(each(lambda value: value >= _floor(), values), never, never)

    def after(self, values: Vector) -> tuple["Trough", Vector]:
        """The record brought up to date, and `values` with what has sunk held at the floor.

        From there an entry can still grow, and lies above its true value. If it stays out of sight, so does that.
        """
        low = each(lambda afloat, value: afloat & (value < _floor()), self.afloat, values)
        trough = Trough(
            each(lambda afloat, value: afloat | (value >= _floor()), self.afloat, values),
            each(jnp.logical_or, self.sunk, low),
            each(lambda back, sunk, value: back | (sunk & (value > _in_sight())), self.returned, self.sunk, values),
        )
        return trough, each(lambda low, value: jnp.where(low, _floor(), value), low, values)

    def spoiled(self) -> jax.Array:
        """Whether any entry has returned."""
        return largest(self.returned)

    def stranded(self, growth: jax.Array) -> jax.Array:
        """Whether any entry never left the floor, though from there its `growth`, in e-foldings, would show it."""
        return (~join(self.afloat) & (growth > math.log(_in_sight() / _floor()))).any()


def _in_sight() -> float:
    return epsilon() ** 2


def _floor() -> float:
    """Below this, a step's change can underflow before it would be rounded away."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) / epsilon()
