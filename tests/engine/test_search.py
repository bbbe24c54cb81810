import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import nnls, rosen, rosen_der, rosen_hess

from srgm_jax.engine import search
from srgm_jax.engine.newton import damped_newton
from srgm_jax.engine.programs import float64
from srgm_jax.engine.scan import crossing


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


@pytest.mark.parametrize("size", [4, 32])
def test_many_coordinates_reach_scipys_bounded_least_squares(size):
    random = np.random.default_rng(size)
    matrices, targets = random.normal(size=(5, 2 * size, size)), random.normal(size=(5, 2 * size))

    def evaluate(lanes, points):
        own = matrices[lanes]
        misses = np.einsum("lrn,nl->lr", own, points) - targets[lanes]
        slopes, bends = np.einsum("lrn,lr->nl", own, misses), (own.mT @ own).reshape(len(own), -1)
        return np.vstack([np.square(misses).sum(axis=1) / 2, slopes, bends.T])

    found = search.minimize(evaluate, np.ones((1, size, 5)), lower=0.0).point.T
    exact = [nnls(matrix, target)[0] for matrix, target in zip(matrices, targets, strict=True)]
    np.testing.assert_allclose(found, exact, atol=1e-9)


def test_the_root_finder_on_smooth_stepped_whole_and_rootless_functions():
    level, low, high = np.array([1e-3, 0.3, 7.0, 99.0]), np.zeros(4), np.full(4, 100.0)
    np.testing.assert_allclose(crossing(lambda at: at**3 - level**3, low, high), level, 1e-11)
    np.testing.assert_allclose(crossing(lambda at: np.sign(at - level), low, high), level, 1e-11)
    assert crossing(lambda at: at - level, low, high, whole=True).tolist() == [1, 1, 7, 99]
    ends = crossing(lambda at: np.array([-1, 1, -1, 1]) + 0 * at, low, high)
    np.testing.assert_allclose(ends, [100, 0, 100, 0], atol=1e-12)


def test_a_start_that_joins_a_better_one_is_given_up_and_one_that_leads_elsewhere_is_not():
    wells = objective(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4,
        lambda x: [4 * x[0] * (x[0] ** 2 - 1) + 1 / 4],
        lambda x: [12 * x[0] ** 2 - 4],
    )
    starts = np.array([0.97, 3.0, -9.0])[:, None, None]
    every, some = (search.minimize(wells, starts, near=near) for near in (0, search.NEAR))
    assert some.passes < every.passes
    assert some.point.item() == every.point.item() == pytest.approx(-1.0299, abs=1e-4)
