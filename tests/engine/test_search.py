import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from srgm_jax.engine import search
from srgm_jax.engine.newton import damped_newton
from srgm_jax.engine.programs import float64


def objective(value, gradient, hessian):
    def evaluate(_, points):
        rows = [[value(x), *gradient(x), *np.ravel(hessian(x))] for x in points.T]
        return np.array(rows, float).T

    return evaluate


ROSENBROCK = objective(rosen, rosen_der, rosen_hess)


def from_points(*points):
    return np.array(points, float).T[None]


@pytest.mark.parametrize("optimizer", ["newton", "lbfgs"])
def test_a_curved_valley_gives_its_minimum_and_covariance(optimizer):
    found = search.minimize(ROSENBROCK, from_points((-1.2, 1), (3, -3)), optimizer=optimizer)
    assert list(found.outcome) == [search.SETTLED] * 2
    np.testing.assert_allclose(found.point, 1, atol=1e-6)
    spread = found.spread[..., 0]
    np.testing.assert_allclose(spread.T @ spread, np.linalg.inv(rosen_hess([1, 1])), rtol=0.01)


@pytest.mark.parametrize("optimizer", list(search.PASSES))
def test_a_minimum_on_a_bound_is_reached_exactly(optimizer):
    upper = np.array([[0.5], [np.inf]])
    found = search.minimize(ROSENBROCK, from_points((0, 0)), upper=upper, optimizer=optimizer)
    assert found.outcome[0] == search.AT_LIMIT
    assert found.point[0, 0] == 0.5
    assert found.point[1, 0] == pytest.approx(0.25)


def test_levelling_off_is_told_from_falling_for_ever_and_from_no_value():
    def outcome(*parts):
        return search.minimize(objective(*parts), from_points((0,))).outcome[0]

    assert outcome(lambda x: np.exp(x[0]), np.exp, np.exp) == search.AT_LIMIT
    assert outcome(lambda x: x[0], np.ones_like, np.zeros_like) == search.FAILED
    assert outcome(lambda x: np.nan, np.ones_like, np.ones_like) == search.FAILED


def test_a_saddle_is_left_and_the_best_start_wins():
    wells = objective(
        lambda x: x[0] ** 4 / 4 + x[0] ** 3 / 3 - x[0] ** 2,
        lambda x: x**3 + x**2 - 2 * x,
        lambda x: 3 * x**2 + 2 * x - 2,
    )
    starts = np.array([[[0.0, 1.5]], [[np.nan, -3.0]]])
    np.testing.assert_allclose(search.minimize(wells, starts).point, [[1, -2]], atol=1e-7)


def test_newton_is_an_ordinary_optax_transformation():
    def loss(x):
        return jnp.cosh(x - jnp.array([2.0, -1.0])).sum()

    solver = optax.chain(damped_newton(), optax.scale(1.0))

    def step(_, carry):
        x, state = carry
        extra = {"value": loss(x), "hessian": jax.hessian(loss)(x)}
        move, state = solver.update(jax.grad(loss)(x), state, x, **extra)
        return optax.apply_updates(x, move), state

    with float64():
        x, _ = jax.lax.fori_loop(0, 10, step, (jnp.zeros(2), solver.init(jnp.zeros(2))))
    np.testing.assert_allclose(x, [2, -1], atol=1e-9)
