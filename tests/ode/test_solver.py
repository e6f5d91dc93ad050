from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from bayesir.models import Model, load_model
from bayesir.ode.solver import Solver, Steering, Stepper


def reference(system, initial, theta):
    """States by SciPy, from the rates alone, with each day's parameters."""
    names = sympy.symbols([*system.states, *system.parameters, "t"], cls=sympy.Symbol)
    rates = sympy.lambdify(names, [rate for *_, rate in system.flows], dummify=True)
    signs = np.array([[(b == name) - (a == name) for a, b, _ in system.flows] for name in system.states])
    states = [np.array(initial, dtype=float)]
    for day, row in enumerate(theta):
        solved = solve_ivp(
            lambda t, y, row=row: signs @ rates(*y, *row, t),
            (day, day + 1),
            states[-1],
            "DOP853",
            rtol=1e-12,
            atol=1e-12,
        )
        states.append(solved.y[:, -1])
    return np.array(states), signs


def check_gradient(solver, point, seed):
    rng = np.random.default_rng(seed)
    solved = solver.solve(*point)
    weights = [rng.normal(size=result.shape) for result in solved[:4]]

    def cost(moved):
        return sum((w * result).sum() for w, result in zip(weights, solver.solve(*moved), strict=False))

    for which, gradient in enumerate(solver.gradient(solved, weights)):
        for _ in range(4):
            step = 1e-6 * point[which] * rng.normal(size=gradient.shape)
            ends = [cost([a + sign * step if k == which else a for k, a in enumerate(point)]) for sign in (1, -1)]
            assert (gradient * step).sum() == pytest.approx((ends[0] - ends[1]) / 2, rel=1e-5, abs=1e-10)


CASES = {
    "sir": ([990, 10, 0], [0.6, 0.1]),
    "sirs": ([990, 10, 0], [0.6, 0.1, 0.02]),
    "sirv": ([940, 10, 0, 50], [0.6, 0.1, 0.01, 0.2]),
}


def case(name, days=40):
    initial, values = CASES[name]
    theta = np.tile([*values, 1000, 0.1], (days, 1))
    theta[days // 2 :, 0] /= 2
    return load_model(name).system, np.array(initial, dtype=float), theta


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_scipy_at_fourth_order_and_conserves_people(name):
    system, initial, theta = case(name)
    exact, _ = reference(system, initial, theta)
    runs = [Solver(system, 40, steps, theta.shape[1]).solve(initial, theta, [])[0] for steps in (4, 8, 16)]
    errors = np.array([np.abs(states - exact).max() for states in runs])
    assert errors[-1] < 1e-5
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 4, atol=0.15)
    for states in runs:
        np.testing.assert_allclose(states.sum(axis=1), 1000, rtol=1e-13)
        assert states.min() >= 0


@pytest.mark.parametrize("options", [{}, {"smooth": True}, {"smooth": True, "direct": 1}, {"generation": (5.0, 3.0)}])
@pytest.mark.parametrize("knots", [(), (0, 7, 14), (5, 6, 39)])
def test_gradient_with_steering(knots, options):
    system, initial, theta = case("sirv")
    theta = np.column_stack([theta, np.full(40, 0.4)])
    steering = Steering(knots, (1.0, 0.3, 0.0)[: len(knots)], 0, 6, (1, 0, 0, 1, 0), (0, 1, 0, 0, 0), (0, 1, 0, 0))
    steering = replace(steering, **options)
    check_gradient(Solver(system, 40, 2, 7, steering), [initial, theta, np.full(len(knots), 0.4)], 0)


def test_steering_sets_the_growth_and_gives_its_jacobian():
    system, initial, theta = case("sir")
    solver = Solver(system, 40, 2, 5, Steering((3, 10), (0.0, 0.5), 0, 4, (1, 0, 0), (0, 1, 0), (0, 1, 0)))
    theta, u = np.column_stack([theta, np.full(40, 0.5)]), np.array([4.0, 7.0])
    theta[3:, 0] = 1.0
    states, _, logs, steered, _ = solver.solve(initial, theta, u)
    (susceptible, infectious, _), gamma = states[[3, 10]].T, theta[[3, 10], 1]
    growth = np.exp(logs[:2]) * susceptible / 1000 - gamma
    np.testing.assert_allclose(7 * growth, u - [0, 0.5] * np.log(0.5 * gamma * infectious), rtol=1e-4)
    np.testing.assert_allclose(steered[:, 0], np.repeat([0.6, *np.exp(logs[:2])], [3, 7, 30]))
    slopes = [(solver.solve(initial, theta, u + step)[2] - logs)[:2] / 1e-7 for step in 1e-7 * np.eye(2)]
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(logs[2:].sum(), abs=1e-5)
    np.testing.assert_allclose(solver.steering_for(initial, theta, logs[:2]), u)


@pytest.mark.parametrize("knots", [(40,), (-1,), (5, 5), (1, 2, 3)])
def test_steering_that_would_leave_the_arrays_is_refused(knots):
    with pytest.raises(ValueError, match="do not fit"):
        Solver(
            case("sir")[0], 40, 1, 4, Steering(knots, (1.0, 1.0)[: len(knots)], 0, 1, (1, 0, 0), (0, 1, 0), (0, 1, 0))
        )


def test_stepper_takes_more_steps_for_fast_rates_and_gives_up_on_absurd_ones():
    theta = np.array([[beta, gamma, 1000, 0] for beta, gamma in [(0.3, 0.1), (60, 25), (1e9, 1)]])
    system = load_model("sir").system
    states, _ = Stepper(system).advance(np.tile([990.0, 10, 0], (3, 1)), theta, start=0)
    for row in (0, 1):
        np.testing.assert_allclose(states[row], reference(system, [990, 10, 0], theta[[row]])[0][1], atol=0.5)
    assert states[:2].min() >= 0
    assert np.isnan(states[2]).all()


FORMS = [
    "{k}*{a}",
    "{k}*{a}*{b}/N",
    "{k}*{a}*(1 + sin(t/3))/2",
    "{k}*{a}/(1 + {b}/N)",
    "{a}*exp(-{b}/N)/(2 + 1/{k})",
    "{k}*{a}*tanh(({b}/N)^2)",
    "{k}*{a}*sqrt(1 + {b}/N)*log(2 + {k})/2",
]


def random_model(rng):
    names = [f"X{k}" for k in range(rng.integers(2, 6))]
    ends = [(name, names[rng.integers(k)])[:: rng.choice([1, -1])] for k, name in enumerate(names) if k]
    ends += [tuple(rng.choice([*names, ""], 2, replace=False)) for _ in range(3)]
    flows = {
        f"f{k}": f"{a} -> {b}: " + (rng.choice(FORMS) if a else "{k}*N/20").format(k=f"k{k}", a=a, b=rng.choice(names))
        for k, (a, b) in enumerate(ends)
    }
    return Model(compartments=names, flows=flows, parameters={f"k{k}": 0.1 for k in range(len(ends))})


@pytest.mark.parametrize("seed", range(6))
def test_random_flow_graphs(seed):
    rng = np.random.default_rng(seed)
    system = random_model(rng).system
    size, width = len(system.states), len(system.parameters)
    initial = 100 * rng.dirichlet(np.ones(size))
    theta = rng.uniform(0.05, 0.6, (15, width))
    theta[:, -2] = 100
    solver = Solver(system, 15, 8, width)
    states, flows, *_ = solver.solve(initial, theta, [])
    exact, signs = reference(system, initial, theta)
    np.testing.assert_allclose(states, exact, atol=1e-3)
    np.testing.assert_allclose(np.diff(states, axis=0), flows @ signs.T, atol=1e-11)
    check_gradient(solver, [initial, theta, np.empty(0)], seed)
    # From nearly empty compartments, at rates for which one step a day would be unstable.
    runs = 100 * rng.dirichlet(np.full(size, 0.1), 200)
    fast = rng.uniform(0, 8, (200, width))
    fast[:, -2:] = 100, 0
    for day in range(5):
        runs, _ = Stepper(system).advance(runs, fast, start=day)
        assert runs.min() >= 0
