import json
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.integrate import solve_ivp

from bayesir.cli import main
from bayesir.errors import InputError
from bayesir.models import Model, analyze, load_model
from bayesir.models.analysis.thresholds import analyze_draws, summarize_draws
from bayesir.models.library import LIBRARY

pytestmark = pytest.mark.filterwarnings("error")
RATES = {"beta": 0.3, "gamma": 0.1}
TEXAS, TEXANS = {"beta": 0.107240, "gamma": "1/28"}, 29_145_505


def sir(beta, gamma, state, days):
    size = sum(state)

    def change(t, y):
        return [-beta * y[0] * y[1] / size, beta * y[0] * y[1] / size - gamma * y[1], gamma * y[1]]

    return solve_ivp(change, (0, days), state, "DOP853", rtol=1e-12, atol=1e-12, dense_output=True).sol


@pytest.mark.parametrize(
    ("name", "parameters", "r0"),
    [
        ("sir", TEXAS, 3.0027),
        ("seirs", RATES, 3),
        ("sihrd", RATES, 3),
        ("sirvs", RATES, 3),
        ("sir-vital", RATES | {"mu": 0.02}, 2.5),
        ("seirs-covid", {}, 1.215025),
        ("seirs-covid", {"beta": 0.55}, 1.591104),
    ],
)
def test_r0_as_a_number_and_as_a_formula(name, parameters, r0):
    found = analyze(name, parameters=parameters)
    assert found.r0 == approx(r0, rel=1e-6 if name == "seirs-covid" else 1e-5)
    assert float(sympy.sympify(found.r0_formula, locals=found.parameters)) == approx(found.r0)
    assert found.herd_threshold == approx(1 - 1 / found.r0)


@pytest.mark.parametrize(
    ("change", "init", "share"),
    [
        ({}, {}, 0.9407),
        ({}, {"R": 0.3 * TEXANS}, 0.5758),
        ({"beta": 0.09}, {}, 0.8952),
        ({"beta": 0.07}, {}, 0.7855),
        ({"gamma": "1/14"}, {}, 0.5837),
        ({"gamma": "1/14", "beta": 0.142954}, {}, 0.7972),
    ],
)
def test_texas_final_sizes(change, init, share):
    found = analyze("sir", parameters=TEXAS | change, population=TEXANS, init={"I": 3} | init)
    assert found.final_size / TEXANS == approx(share, abs=5e-5)


def test_texas_peak_and_endemic_level():
    found = analyze("sir", parameters=TEXAS, population=TEXANS, init={"I": 3})
    assert (found.peak, round(found.peak_day)) == (approx(8_766_439, rel=1e-4), 236)
    _, endemic = analyze("sirs", parameters=TEXAS | {"xi": "1/240"}, population=TEXANS).equilibria
    assert (endemic.state["I"], endemic.verdict) == (approx(2_030_955, rel=1e-5), "stable")


@pytest.mark.parametrize(
    ("beta", "gamma", "state"),
    [
        (0.2, 0.1, [990, 10, 0]),
        (0.5, 0.6, [990, 10, 0]),
        (3, 0.1, [600, 1, 399]),
        (0.3, 0.1, [7.9e9 - 100, 100, 0]),
        (0.09, 0.1, [7.9e9 - 1, 1, 0]),
    ],
)
def test_closed_forms_against_scipy(beta, gamma, state):
    init = dict(zip("SIR", state, strict=True))
    found = analyze("sir", parameters={"beta": beta, "gamma": gamma}, population=sum(state), init=init)
    solved = sir(beta, gamma, state, 3000)
    assert found.final_size == approx(solved(3000)[2] - state[2], rel=1e-8)
    assert found.peak == approx(solved(found.peak_day)[1], rel=1e-8)
    assert found.peak >= solved(np.linspace(0, 400, 4001))[1].max() * (1 - 1e-9)
    exact = found.exact_solution()
    np.testing.assert_allclose(exact[["S", "I", "R"]].T, solved(exact["day"]), rtol=1e-6, atol=1e-9)


def test_exact_solution_at_given_points():
    found = analyze("sir", parameters=RATES, population=1000, init={"I": 10})
    exact = found.exact_solution([0.5, 1, 0.9])
    np.testing.assert_allclose(sir(0.3, 0.1, [990, 10, 0], 99)(exact["day"])[0], [495, 990, 891])
    with pytest.raises(InputError, match="where the epidemic ends"):
        found.exact_solution([0.01])
    with pytest.raises(InputError, match="only SIR"):
        analyze("sirs").exact_solution()


@pytest.mark.parametrize(("beta", "verdict"), [(0.05, "stable"), (0.1, "marginal"), (0.3, "unstable")])
@pytest.mark.parametrize(("name", "more"), [("sir", {}), ("seirs", {"alpha": 0.3, "xi": 0.01})])
def test_conserved_totals_do_not_decide_stability(name, more, beta, verdict):
    points = analyze(name, parameters={"beta": beta, "gamma": 0.1} | more).equilibria
    assert points[0].verdict == verdict
    assert [point.kind for point in points[1:]] == ["endemic"] * (name == "seirs" and beta > 0.1)


def test_vital_dynamics():
    beta, gamma, mu = 0.3, 0.1, 1 / 29200
    r0 = beta / (gamma + mu)
    _, endemic = analyze("sir-vital", parameters=RATES | {"mu": mu}, population=7.9e9).equilibria
    assert [endemic.state["S"], endemic.state["I"]] == approx([7.9e9 / r0, 7.9e9 * mu * (r0 - 1) / beta])
    roots = np.roots([1, mu * r0, mu * (gamma + mu) * (r0 - 1)])
    assert np.sort_complex(endemic.eigenvalues) == approx(np.sort_complex([-mu, *roots]))


def test_vaccination():
    rates = RATES | {"nu": 0.01, "sigma": 0.2}
    found = analyze("sirvs", parameters=rates | {"omega": 0.005, "xi": 0.01}, init={"V": 0.4, "R": 0.1})
    assert (found.r0, found.critical_coverage) == approx((3, (1 - 1 / 3) / 0.8))
    assert (found.rt, found.r_coverage) == approx((3 * (0.5 + 0.2 * 0.4), 3 * (1 - 0.8 * 0.4)))
    assert (found.equilibria[0].state["V"], found.r_vaccinated) == approx((2 / 3, 3 * (1 - 0.8 * 2 / 3)))
    assert analyze("sirv", parameters=rates).r_vaccinated == approx(0.6)
    assert analyze("sirv", parameters=rates | {"nu": 0}).r_vaccinated == approx(3)
    assert analyze("sirv", parameters=rates | {"sigma": 0.5}).critical_coverage == approx(4 / 3)
    assert analyze("sirv", parameters=rates | {"sigma": 1}).to_dict()["critical_coverage"] is None
    imitation = analyze("sirv-imitation", parameters=RATES | {"kappa": 0.05}).equilibria
    assert [(point.state["V"], point.verdict) for point in imitation] == [(0, "unstable"), (approx(1), "stable")]


def test_deaths_without_births_leave_no_endemic_state():
    assert [point.kind for point in analyze("seirs-covid").equilibria] == ["disease-free"]


def test_a_death_count_may_grow_at_an_equilibrium():
    model = Model(
        compartments=["S", "I", "D"],
        flows={"b": "-> S: 20", "i": "S -> I: beta*S*I/N", "s": "S -> D: mu*S", "d": "I -> D: (mu + gamma)*I"},
        parameters=RATES | {"mu": 0.01},
    )
    found = analyze(model, population=1000)
    free, endemic = found.equilibria
    assert (free.state["S"], free.r, found.r_vaccinated) == (approx(2000), approx(0.6 / 0.11), None)
    assert endemic.state == approx({"S": 110 / 0.3, "I": (20 - 1.1 / 0.3) / 0.11, "D": np.inf})
    json.dumps(found.to_dict(), allow_nan=False)


def test_an_unstable_endemic_state_is_found():
    """Immunity that lasts a nearly fixed time makes lasting waves (Hethcote, Stech and van den Driessche, 1981)."""
    chain = [f"R{k}" for k in range(10)]
    flows = {f"w{a}": f"{a} -> {b}: xi*{a}" for a, b in zip(chain, [*chain[1:], "S"], strict=True)}
    flows |= {"infection": "S -> I: beta*S*I/N", "removal": "I -> R0: gamma*I"}
    model = Model(compartments=["S", "I", *chain], flows=flows, parameters={"beta": 0.8, "gamma": 0.5, "xi": 0.2})
    _, endemic = analyze(model).equilibria
    assert (endemic.state["I"], endemic.verdict) == (approx((1 - 0.5 / 0.8) / 26), "unstable")

    def change(t, y):
        out = np.array([0.8 * y[0] * y[1], 0.5 * y[1], *(0.2 * y[2:])])
        return np.roll(out, 1) - out

    nudged = np.array(list(endemic.state.values())) + np.array([-1e-6, 1e-6, *[0] * 10])
    late = solve_ivp(change, (0, 5000), nudged, t_eval=np.arange(4900, 5000), rtol=1e-9, atol=1e-12).y[1]
    assert np.ptp(late) > 1e-3


def test_every_route_of_infection_counts():
    carriers = Model(
        compartments=["S", "I", "A", "R"],
        flows={
            "ill": "S -> I: beta*S*I/N",
            "carried": "S -> I: beta_a*S*A/N",
            "fright": "S -> R: k*S*I/N",
            "better": "I -> A: gamma*I",
            "clear": "A -> R: delta*A",
        },
        parameters=RATES | {"beta_a": 0.1, "delta": 0.05, "k": 1},
    )
    assert (carriers.infections, analyze(carriers).r0) == (("ill", "carried"), approx(3 + 2))
    vector = Model(
        compartments=["S", "I", "X", "Y"],
        flows={
            "bitten": "S -> I: beta*S*Y/(S + I)",
            "cured": "I -> S: gamma*I",
            "biting": "X -> Y: b*X*I/(S + I)",
            "replaced": "Y -> X: m*Y",
        },
        parameters=RATES | {"b": 0.2, "m": 0.1},
    )
    assert vector.observe["cases"].of == ("bitten",)
    assert analyze(vector, population=1000, init={"X": 2000}).r0 == approx(np.sqrt(3 * 2 * 2))
    assert analyze(vector).r0 is None


def test_infections_are_found_without_a_beta():
    flows = {"catch": "S -> I: b*S*I/N", "copy": "S -> V: k*S*V/N", "cure": "I -> S: g*I/(1 + V/N)"}
    model = Model(compartments=["S", "I", "V"], flows=flows, parameters={"b": 0.3, "k": 1, "g": 0.1})
    assert (model.infections, model.transmission, analyze(model).r0) == (("catch",), "b", approx(3))


def test_a_sum_of_compartments_serves_as_the_population():
    flows = {"i": "S -> I: beta*S*I/(S + I + R)", "r": "I -> R: gamma*I"}
    found = analyze(Model(compartments=["S", "I", "R"], flows=flows, parameters=RATES), init={"I": 0.3, "R": 0.2})
    assert found.rt == approx(1.5)
    assert found.final_size == approx(sir(0.3, 0.1, [0.5, 0.3, 0.2], 999)(999)[2] - 0.2)


def test_draws_against_closed_forms():
    rng = np.random.default_rng(0)
    names = ("beta", "gamma", "nu", "omega", "xi")
    values = dict(
        zip(names, np.exp(rng.normal(np.log([0.2, 0.1, 0.003, 0.005, 0.004]), 0.7, (1000, 5))).T, strict=True)
    )
    values |= {"sigma": 0.0, "N": 1e6, "S": 6e5, "I": 1e3, "R": 299e3, "V": 1e5}
    beta, gamma, nu, omega, xi = (values[name] for name in names)
    table, r0 = analyze_draws(load_model("sirvs"), values), beta / gamma
    settled = r0 * omega / (nu + omega)
    np.testing.assert_allclose(table[["r0", "rt", "r_coverage", "r_vaccinated"]].T, [r0, 0.6 * r0, 0.9 * r0, settled])
    np.testing.assert_allclose(table["critical_coverage"], np.maximum(1 - 1 / r0, 0))
    np.testing.assert_allclose(table["endemic_infected"], 1e6 * np.maximum(1 - 1 / settled, 0) / (1 + gamma / xi), 1e-6)
    summary = summarize_draws(table)
    assert summary.loc["p_rt_above_1", "mean"] == np.mean(0.6 * r0 > 1)
    assert summary.loc["p_endemic", "mean"] == np.mean(settled > 1)
    assert summary.loc["r0", "q50"] == approx(np.median(r0), rel=0.01)
    plain = analyze_draws(load_model("sir"), {"beta": [0.2, 0.6], "gamma": 0.1, "N": 1000, "S": 990, "I": 10, "R": 0})
    assert list(plain["peak"]) == approx([158.440, 535.856], rel=3e-3)
    assert plain["final_size"][1] == approx(997.509, rel=1e-5)


@pytest.mark.parametrize("name", LIBRARY)
def test_command_gives_formulas_without_values(name, capsys):
    assert main(["analyze", name, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert "beta" in found["r0_formula"]
    assert (found["r0"] is None) == (name != "seirs-covid")


def test_command(capsys):
    given = ["analyze", "sir", "--set", "beta=0.2", "--set", "gamma=1/10"]
    assert main([*given, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["r0"], found["r0_formula"], found["herd_threshold"]) == (2, "beta/gamma", 0.5)
    assert found["equilibria"][0]["eigenvalues"] == [{"real": approx(0.1), "imag": 0}]
    assert main(given) == 0
    assert "2 = beta/gamma" in capsys.readouterr().out


def test_command_on_a_fit(tmp_path, monkeypatch, capsys):
    values = {"beta": [0.05, 0.2, 0.3, 0.4], "gamma": 0.1, "N": 100, "S": 40, "I": 1, "R": 59}
    saved = SimpleNamespace(analyze=lambda: summarize_draws(analyze_draws(load_model("sir"), values)))
    monkeypatch.setattr("bayesir.fitting.fit.load_fit", lambda path: saved)
    assert main(["analyze", str(tmp_path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["p_rt_above_1"], found["r0"]["mean"]) == approx((0.5, 2.375))
    assert main(["analyze", str(tmp_path)]) == 0
    assert "\np_rt_above_1,0.5,,,\n" in capsys.readouterr().out
    assert main(["analyze", str(tmp_path), "--set", "beta=1"]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sirr", "Did you mean 'sir'"),
        ("sir --set bta=1", "Did you mean 'beta'"),
        ("sir --set beta", "NAME=VALUE"),
        ("sir --set beta=-1", "at least 0"),
        ("sir --set beta=nan", "finite"),
        ("sir --set beta=1 --set beta=2", "twice"),
        ("sir --set beta=1 --set gamma=0", "way out"),
        ("seir --set beta=1 --set gamma=1 --set alpha=0", "way out"),
        ("sir --set I=1", "--init"),
        ("sir --init I=10", "--population"),
        ("sir --population 5 --init I=10", "places 10 people"),
        ("sir --population 0", "above 0"),
    ],
)
def test_command_refuses(arguments, message, capsys):
    assert main(["analyze", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
