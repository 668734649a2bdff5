"""Everything that differs between the supported versions of JAX."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.experimental


def enable_x64(enabled: bool) -> AbstractContextManager[Any]:
    """Switch 64-bit types on or off for this thread, inside a `with` block."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(enabled)


def on_one_device(device: Any) -> Any:
    """The sharding that puts a whole array on `device`."""
    home: Any = jax.sharding
    return (getattr(home, "make_single_device_sharding", None) or home.SingleDeviceSharding)(device)


def bind(equation: Any, arguments: Sequence[Any]) -> list[Any]:
    """Apply one equation of a jaxpr to `arguments`."""
    primitive = equation.primitive
    found = primitive.get_bind_params(equation.params)
    functions, parameters = found if isinstance(found, tuple) else ((), found)
    with equation.ctx.manager:
        results = primitive.bind(*functions, *arguments, **parameters)
    return results if primitive.multiple_results else [results]
