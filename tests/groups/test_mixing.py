"""The solver of groups that mix, against SciPy, the plain model and finite differences."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bayesir
from bayesir.models.groups import rows
from bayesir.models.groups.values import initial_rows, parameter_rows
from bayesir.ode.solver import invoke

PEOPLE = {"young": 2000.0, "middle": 5000.0, "old": 1000.0}
SIZES = np.array(list(PEOPLE.values()))
HOME = np.array([[40, 30, 4], [30, 60, 9], [4, 9, 8]]) * 100 / SIZES[:, None]
SCHOOL = np.array([[90, 10, 0], [10, 5, 0], [0, 0, 0]]) * 100 / SIZES[:, None]
# Two routes, a force that is not divided by N, a spark with no route, and a rate that changes with time.
ODD = {
    "compartments": ["S", "I", "A", "R"],
    "flows": {
        "infection": "S -> I: S*(beta*(I + eps*A)/(S + I + A + R) + spark)*(1 + sin(t)/2)",
        "crowding": "S -> A: beta*S*A/20000",
        "calming": "I -> A: gamma*I",
        "removal": "A -> R: gamma*A",
    },
    "parameters": {"beta": 0.4, "gamma": 0.3, "eps": 0.5, "spark": 1e-4},
}


@pytest.fixture(scope="module")
def odd():
    return bayesir.stratify(bayesir.Model(**ODD), PEOPLE, contacts={"home": HOME, "school": SCHOOL})


def run(model, population, parameters, days=30):
    states, theta = initial_rows(model, population, {"I": 40}), parameter_rows(model, population, parameters)
    return rows.stepper_of(model).advance(states, theta, start=0, length=days, steps=days * 20)[0], theta


def named(model, states, theta):
    columns = zip((*model.compartments, *model.system.parameters), np.hstack([states, theta]).T, strict=True)
    return dict(columns) | {"t": 0.0}


def test_the_solution_is_scipys(odd):
    beta, eps = np.array([0.2, 0.4, 0.6]), np.array([0.1, 0.5, 0.9])
    weights = np.array([[0.3, 0.3, 0.3], [0.3, 1, 1], [0.3, 1, 1]])
    contacts = (HOME + weights * SCHOOL) / np.abs(np.linalg.eigvals(HOME + SCHOOL)).max()

    def slopes(t, y):
        s, i, a, _ = y.reshape(4, 3)
        new = s * (beta * (contacts @ ((i + eps * a) / SIZES)) + 1e-4) * (1 + np.sin(t) / 2)
        crowded = beta * s * (contacts @ (a / SIZES)) * SIZES.sum() / 20000
        return np.concatenate([-new - crowded, new - 0.3 * i, crowded + 0.3 * (i - a), 0.3 * a])

    start = np.concatenate([SIZES * 0.995, SIZES * 0.005, np.zeros(6)])
    exact = solve_ivp(slopes, (0, 30), start, rtol=1e-11, atol=1e-11).y[:, -1].reshape(4, 3).T
    found, _ = run(odd, None, {"beta": beta, "eps": list(eps), "contacts_school[young]": 0.3})
    np.testing.assert_allclose(found, exact, rtol=1e-7)


def test_identical_groups_give_the_plain_model():
    plain = bayesir.Model(**ODD)
    alike = bayesir.stratify(plain, PEOPLE, contacts={"home": [SIZES] * 3, "school": np.eye(3) * 4000})
    (whole, theta), (parts, thetas) = run(plain, SIZES.sum(), {}), run(alike, None, {})
    np.testing.assert_allclose(parts, whole * (SIZES / SIZES.sum())[:, None], rtol=1e-11)
    for basic, expected in ((False, plain.structure.rt), (True, plain.structure.r0)):
        for found in (rows.reproduction, rows.overall_reproduction):
            value = found(alike, named(alike, parts, thetas), basic=basic)
            np.testing.assert_allclose(value, expected(named(plain, whole, theta))[0], rtol=1e-10)


def test_another_number_of_groups_is_the_same_code(odd):
    two = bayesir.stratify(odd, {"a": 1, "b": 2}, contacts={"work": [[2, 2], [1, 3]], "other": np.eye(2)})
    assert rows.mixing_of(two).system.source == rows.mixing_of(odd).system.source


@pytest.mark.parametrize("function", ["forward", "rates"])
def test_the_adjoint_matches_finite_differences(odd, function):
    mixing, rng, days, steps = rows.mixing_of(odd), np.random.default_rng(0), 4, 2
    theta = parameter_rows(odd, None, {})[:, None] * rng.uniform(0.7, 1.3, (3, days, 8))
    theta[..., -1] = 2.0
    start = initial_rows(odd, None, {"I": 400, "A": 300, "R": 100})
    on_states, on_flows = rng.normal(size=(3, days + 1, 4)), rng.normal(size=(3, days, 5))
    tape, on_rates, where = (
        np.empty(days * steps * 4 * mixing.point_size),
        on_flows[:, 0].copy(),
        (mixing.address, days),
    )
    states = np.zeros((3, days + 1, 4))

    def value(theta, start):
        states[:, 0], flows = start, np.empty((3, days, 5) if function == "forward" else (3, 5))
        if function == "rates":
            invoke(mixing.functions.rates, *where, 8, 2.0, theta, states, flows)
            return (flows * on_rates).sum()
        invoke(mixing.functions.forward, *where, days, steps, 8, 1, 2.0, 1.0, theta, states, flows, tape)
        return (states * on_states).sum() + (flows * on_flows).sum()

    value(theta, start)
    states_bar, theta_bar = on_states * (function == "forward"), np.zeros_like(theta)
    if function == "rates":
        invoke(mixing.functions.vjp, *where, 8, 2.0, theta, states, on_rates, states_bar, theta_bar)
    else:
        invoke(mixing.functions.backward, *where, days, steps, 8, 2.0, theta, tape, states_bar, on_flows, theta_bar)
    for _ in range(6):
        a, b = theta * rng.normal(size=theta.shape) * 1e-6, start * rng.normal(size=start.shape) * 1e-6
        difference = (value(theta + a, start + b) - value(theta - a, start - b)) / 2
        assert (theta_bar * a).sum() + (states_bar[:, 0] * b).sum() == pytest.approx(difference, rel=1e-6)


def test_a_stratified_model_is_saved_and_sent_whole(odd):
    model = bayesir.stratify(odd, PEOPLE, contacts=HOME, parameters={"gamma": {"old": "LogNormal(-2, 0.1)"}})
    for copy in (bayesir.Model(**model.declaration), pickle.loads(pickle.dumps(model))):
        assert copy.declaration == model.declaration
        assert copy.parameters["gamma"].by_group["old"].prior.arguments == (-2, 0.1)
    assert [name for name in model.parameters if name.startswith("contacts")] == ["contacts_all"]
