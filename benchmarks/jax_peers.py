"""The workloads as a JAX user would write them. Each peer returns a function that computes the answers."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from native_peers import reference_courses
from workloads import DT, END, Workload

Run = Callable[[], Any]


def _coupling(model: Any, alpha: Any) -> jax.Array:
    people = jnp.asarray(model.regions.population / model.regions.population.sum())
    kernel = (1 + jnp.asarray(model.regions.distance) / model.distance_scale) ** -alpha
    mobility = kernel / kernel.sum(1, keepdims=True)
    return (mobility * model.beta_factor / (people @ mobility)) @ mobility.T * people


def _field(model: Any, matrix: Any, beta: Any, mu: Any, gamma: Any) -> Callable[[Any], Any]:
    def field(y: Any) -> Any:
        s, x = y
        # Whichever form of the product is faster under vmap.
        new = beta * s * (sum(matrix[:, j] * x[j] for j in range(3)) if len(x) == 3 else x @ matrix.T)
        return gamma * (1 - s - x) - new, new - mu * model.mu_factor * x

    return field


def _start(model: Any) -> Any:
    x = jnp.zeros(len(model.regions)).at[0].set(model.initial)
    return 1 - x, x


def _overall(model: Any, x: Any) -> jax.Array:
    return x @ (model.regions.population / model.regions.population.sum())


def _rk4(model: Any, alpha: Any, *rates: Any) -> jax.Array:
    field = _field(model, _coupling(model, alpha), *rates)

    def shifted(y: Any, k: Any, by: float) -> Any:
        return jax.tree.map(lambda y, k: y + by * k, y, k)

    def step(_: Any, y: Any) -> Any:
        k1 = field(y)
        k2 = field(shifted(y, k1, DT / 2))
        k3 = field(shifted(y, k2, DT / 2))
        k4 = field(shifted(y, k3, DT))
        return jax.tree.map(lambda y, a, b, c, d: y + DT / 6 * (a + 2 * (b + c) + d), y, k1, k2, k3, k4)

    return _overall(model, jax.lax.fori_loop(0, round(END / DT), step, _start(model))[1])


def flat_vmap(work: Workload) -> Run:
    solve, columns = jax.jit(jax.vmap(lambda *point: _rk4(work.model, *point))), work.columns().values()
    return lambda: np.asarray(solve(*columns))


def nested_vmap(work: Workload) -> Run:
    over_rates = jax.vmap(lambda *point: _rk4(work.model, *point), (None, 0, 0, 0))
    solve = jax.jit(jax.vmap(over_rates, (0, None, None, None)))
    alpha, *rates = work.over.values()
    rates = [axis.ravel() for axis in np.meshgrid(*rates, indexing="ij")]
    return lambda: np.asarray(solve(alpha, *rates)).ravel()


def diffrax_tsit5(work: Workload) -> Run:
    """Adaptive steps, at the loosest tolerance that is as accurate as RK4 on a sample of the points."""
    import diffrax

    def solve_one(tolerance: Any, alpha: Any, *rates: Any) -> jax.Array:
        field = _field(work.model, _coupling(work.model, alpha), *rates)
        control = diffrax.PIDController(rtol=tolerance, atol=tolerance / 100)
        term = diffrax.ODETerm(lambda _, y, __: field(y))
        options = {"stepsize_controller": control, "adjoint": diffrax.ForwardMode()}
        solution = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, END, DT, _start(work.model), **options)
        return _overall(work.model, solution.ys[1][0])

    solve, columns = jax.jit(jax.vmap(solve_one, (None, 0, 0, 0, 0))), list(work.columns().values())
    picks = np.random.default_rng(0).choice(len(columns[0]), 256, replace=False)
    exact, sample = reference_courses(work, picks, 1e-11), [column[picks] for column in columns]
    allowed = np.abs(jax.jit(jax.vmap(lambda *point: _rk4(work.model, *point)))(*sample) - exact).max()
    candidates = 10.0 ** -np.arange(3, 10 if jnp.zeros(1).dtype == np.float64 else 6.1, 0.5)
    calibrate = jax.jit(jax.vmap(solve_one, (None, 0, 0, 0, 0)))
    tolerance = next(
        (tol for tol in candidates if np.abs(calibrate(tol, *sample) - exact).max() <= allowed), candidates[-1]
    )
    return lambda: np.asarray(solve(tolerance, *columns))


def optimistix_newton(work: Workload) -> Run:
    """Newton with dense solves from above the solution; the matrix and its eigenvalue are shared along alpha."""
    import optimistix

    model, tolerance = work.model, 1e-9 if jnp.zeros(1).dtype == np.float64 else 1e-5

    def solve_one(alpha: Any, beta: Any, mu: Any, gamma: Any) -> Any:
        matrix, balance = _coupling(model, alpha), np.sqrt(model.regions.population * model.mu_factor)
        r0 = beta / mu * jnp.linalg.eigvalsh((balance / model.mu_factor)[:, None] * matrix / balance)[-1]
        recovery = mu * model.mu_factor
        crowding = 1 + recovery / gamma

        def balance_of(x: Any, _: Any) -> Any:
            return (1 - crowding * x) * beta * (matrix @ x) - recovery * x

        # Below the threshold the answer is known, and starting there saves the whole batch its slowest solves.
        start = jnp.where(r0 > 1, 1 / crowding, 0)
        found = optimistix.root_find(balance_of, optimistix.Newton(tolerance, tolerance), start, throw=False)
        return r0, _overall(model, found.value)

    solve = jax.jit(jax.vmap(jax.vmap(solve_one, (None, 0, 0, 0)), (0, None, None, None)))
    alpha, *rates = work.over.values()
    rates = [axis.ravel() for axis in np.meshgrid(*rates, indexing="ij")]
    return lambda: np.reshape(solve(alpha, *rates), (2, -1))
