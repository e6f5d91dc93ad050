"""Stages, vectors and generation times, against exact distributions."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import bayesir
from bayesir import InputError, Model
from bayesir.models.diseases.generation import read_generation_time, with_generation_time
from bayesir.models.diseases.timing import generation_time, time_to, typical_values
from bayesir.simulation.scenarios import roles


def staged(name, **stages):
    return Model(**bayesir.load_model(name).declaration | {"stages": stages})


def mosquitoes(**more):
    return Model(
        compartments=["S", "I", "R", "X", "Y"],
        flows={
            "bitten": "S -> I: beta*S*Y/N",
            "cured": "I -> R: gamma*I",
            "biting": "X -> Y: b*X*I/N",
            "replaced": "Y -> X: m*Y",
        },
        parameters={"beta": 0.3, "gamma": 0.1, "b": 0.2, "m": 0.1},
        **more,
    )


def test_a_staged_stay_is_gamma_distributed():
    given = {"population": 1000, "parameters": {"beta": 0, "gamma": 0.2}, "days": 20}
    table = bayesir.simulate(staged("sir", I=4), init={"I_1": 100}, **given)
    assert table["I"].to_numpy() == approx(100 * stats.gamma(4, scale=5 / 4).sf(table["day"]), abs=1e-4)
    assert bayesir.simulate(staged("sir", I=4), init={"I": 100}, **given)["I_4"][0] == 25


def test_stages_keep_r0_the_streams_and_the_roles():
    model = staged("seirs", E=2, I=3, R=2)
    assert bayesir.analyze(model, parameters={"beta": 0.6, "gamma": 0.2, "alpha": 1, "xi": 0.01}).r0 == approx(3)
    assert (model.observe["active"].of, model.observe["cases"].of) == (("I_1", "I_2", "I_3"), ("onset",))
    assert [roles.parameters(model, role, []) for role in ("recovery", "waning")] == [["gamma"], ["xi"]]
    assert pickle.loads(pickle.dumps(model)).compartments == model.compartments


@pytest.mark.parametrize(
    ("stages", "message"),
    [({"X": 2}, "not a compartment"), ({"I": 0}, "1 or more"), ({"I": 99}, "limit"), ({"R": 2}, "no duration")],
)
def test_bad_stages_are_refused(stages, message):
    with pytest.raises(InputError, match=message):
        staged("sir", **stages)


def test_vectors_are_no_part_of_the_population():
    assert (mosquitoes().vectors, mosquitoes(vectors=[]).vectors) == (("X", "Y"), ())
    found = bayesir.analyze(mosquitoes(), population=1000, init={"X": 2000})
    assert (found.state["S"], found.r0) == (1000, approx(np.sqrt(3 * 2 * 2)))
    with pytest.raises(InputError, match="holds people"):
        mosquitoes(vectors=["R"])


def test_generation_times_match_their_closed_forms():
    model = staged("seir", E=2, I=3)
    values = typical_values(model, {"alpha": 1 / 4, "gamma": 1 / 6})
    # The wait within an Erlang period of k stages has mean D(k + 1)/2k and variance D^2 (k + 1)(k + 5)/12k^2.
    assert generation_time(model, values) == approx((4 + 6 * 4 / 6, np.sqrt(16 / 2 + 36 * 4 * 8 / 108)))
    assert time_to(model, ["removal"], values) == approx((10, np.sqrt(16 / 2 + 36 / 3)))
    assert time_to(model, ["infection"], values) == (0, 0)


@pytest.mark.parametrize("name", ["sir", "seirs", "sirv", "sihrd", "seirs-covid"])
@pytest.mark.parametrize("wanted", [(2.6, 1.5), (14.9, 3.9)])
def test_any_model_meets_a_generation_time(name, wanted):
    model, _ = with_generation_time(bayesir.load_model(name), read_generation_time(wanted))
    assert generation_time(model, typical_values(model)) == approx(wanted, rel=1e-5)
    again, _ = with_generation_time(model, read_generation_time(wanted))
    assert typical_values(again) == approx(typical_values(model), rel=1e-5)


def test_growth_follows_the_euler_lotka_equation():
    model, _ = with_generation_time(bayesir.load_model("sir"), read_generation_time("8,4"))
    values, structure = typical_values(model), model.structure
    assert structure.rt(values) == approx((1 + structure.growth_rate(values) * 2) ** 4)


def test_an_uncertain_generation_time_has_that_spread():
    model, rates = with_generation_time(bayesir.load_model("sir"), read_generation_time("10,4,1"))
    rng = np.random.default_rng(0)
    drawn = {name: model.parameters[name].prior.draw(4000, rng) for name in rates}
    assert generation_time(model, typical_values(model) | drawn)[0].std() == approx(1, rel=0.06)


@pytest.mark.parametrize("given", ["5", "5,0", "0,1", "5,2,4", "five,2", 5, (5, float("nan"))])
def test_bad_generation_times_are_refused(given):
    with pytest.raises(InputError, match="generation time"):
        read_generation_time(given)
