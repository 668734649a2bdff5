"""Compiling and calling the kernel: everything a device or a cluster's worker needs to compute any box."""

import hashlib
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from mobepi_jax.core.model import Model
from mobepi_jax.engine.grid import Grid, Shape, box_shape, boxes
from mobepi_jax.engine.kernel import Kernel
from mobepi_jax.engine.plan import Plan, local_devices
from mobepi_jax.engine.tasks import Task
from mobepi_jax.numerics.compat import enable_x64, on_one_device

Arrays = dict[str, np.ndarray]

_preparing = threading.Lock()


class Job:
    """A task, a model and a plan. It holds no axis's values, so it stays small however large the grid."""

    def __init__(self, task: Task, model: Model, grid: Grid, plan: Plan, precision: str) -> None:
        self.task, self.model, self.plan, self.precision = task, model, plan, precision
        self.dims = {axis.name: axis.dim for axis in grid.axes}
        self.static = [axis.name for axis in grid.axes if axis.description.static]
        self._ready: dict[Any, tuple[Any, Model]] = {}

    def compute(self, values: Mapping[str, np.ndarray], shape: Shape, device: Any = None) -> Arrays:
        """The outputs and `status` on a box of this `shape`. If the device runs out of memory, the chunk is halved."""
        device = device or local_devices()[0]
        while True:
            plan = self.plan
            try:
                with enable_x64(self.precision == "float64"):
                    return self._in_chunks(values, shape, plan, device)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if (smaller := plan.halved()) is None:
                    raise MemoryError("One point does not fit the device. Use float32 or a smaller model.") from error
                self.plan = smaller

    def runs_user_code(self) -> bool:
        return self.task.runs_user_code() or not self.model._is_built_in()

    def kernel_call(self, values: Mapping[str, np.ndarray], plan: Plan) -> tuple[Kernel, Model, Arrays]:
        """The kernel and its arguments on the host, for one chunk's `values`."""
        fixed = {name: values[name][0].item() for name in self.static}
        model = jax.tree.map(self._cast, self.model.replace(**fixed) if fixed else self.model)
        moving = self._padded(values, plan)
        return Kernel(self.task, tuple((name, self.dims[name]) for name in moving), plan), model, moving

    def _in_chunks(self, values: Mapping[str, np.ndarray], shape: Shape, plan: Plan, device: Any) -> Arrays:
        arrays: Arrays = {}
        for box in boxes(shape, plan.chunk):
            part = self._call({name: row[box[self.dims[name]]] for name, row in values.items()}, plan, device)
            for name, result in part.items():
                if name not in arrays:
                    arrays[name] = np.empty(shape + result.shape[len(shape) :], result.dtype)
                arrays[name][box] = np.asarray(result)[tuple(slice(length) for length in box_shape(box))]
        return arrays

    def _call(self, values: Mapping[str, np.ndarray], plan: Plan, device: Any) -> dict[str, jax.Array]:
        key = (plan, device, *(values[name][0] for name in self.static))
        with _preparing:
            if key not in self._ready:
                kernel, model, moving = self.kernel_call(values, plan)
                leaves, structure = jax.tree.flatten(specifications((model, moving), device))
                build = _compile_user_code if self.runs_user_code() else _cached_compile
                self._ready[key] = build(kernel, structure, tuple(leaves)), jax.device_put(model, device)
        executable, model = self._ready[key]
        return executable(model, self._padded(values, plan))

    def _padded(self, values: Mapping[str, np.ndarray], plan: Plan) -> Arrays:
        """A partial chunk repeats its last values, so that one compilation serves it too."""
        rows = {name: row for name, row in values.items() if name not in self.static}
        return {
            name: self._cast(row.take(np.arange(plan.chunk[self.dims[name]]), mode="clip"))
            for name, row in rows.items()
        }

    def _cast(self, leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        with np.errstate(over="ignore"):
            return array.astype(self.precision, copy=False) if array.dtype.kind == "f" else array

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_ready": {}}


def specifications(arguments: Any, device: Any) -> Any:
    """The shapes and types of `arguments`, placed on `device`."""
    sharding = on_one_device(device)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), arguments)


def lower(kernel: Kernel, arguments: Any) -> Any:
    """The kernel, freshly traced for the device that the `specifications` of its arguments name."""

    def chunk(model: Model, values: Arrays) -> Any:
        return kernel(model, values)

    return jax.jit(chunk, compiler_options=kernel.plan.compiler_options()).lower(*arguments)


@lru_cache(maxsize=64)
def _cached_compile(kernel: Kernel, structure: Any, leaves: tuple[Any, ...]) -> Any:
    return lower(kernel, jax.tree.unflatten(structure, leaves)).compile()


@dataclass(frozen=True)
class _Program:
    """A lowered kernel, known by its text."""

    identity: tuple[Any, ...]
    lowered: Any = field(compare=False)


def _compile_user_code(kernel: Kernel, structure: Any, leaves: tuple[Any, ...]) -> Any:
    """Trace anew, since a global that the user's code reads may have changed, and compile only what is new."""
    lowered = lower(kernel, jax.tree.unflatten(structure, leaves))
    text = hashlib.sha256(lowered.as_text().encode()).digest()
    return _compile_program(_Program((text, kernel.plan, structure, leaves, lowered.out_tree), lowered))


@lru_cache(maxsize=16)
def _compile_program(program: _Program) -> Any:
    return program.lowered.compile()
