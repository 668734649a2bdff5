"""Parameter sweeps and thresholds for epidemics driven by human mobility, in pure JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mobepi_jax.models.regions import Regions

__version__ = "0.1.0"

__all__ = [
    "Regions",
]

# Names load on first use, so that `mobepi --help` starts without JAX.
_HOMES = {
    "Regions": "models.regions",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mobepi_jax' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"mobepi_jax.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
