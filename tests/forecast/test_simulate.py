import io
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from bayesir.cli import main
from bayesir.errors import InputError
from bayesir.models import Model
from bayesir.simulation.scenarios import interventions
from bayesir.simulation.scenarios.scenario import Intervention, Scenario
from bayesir.simulation.simulate import simulate

TOWN = {"population": 1000, "parameters": {"beta": 0.3, "gamma": 0.1}, "init": {"I": 10}, "days": 80}
FLAGS = ["simulate", "sir", "--population", "1000", "--set", "beta=0.3", "--set", "gamma=0.1", "--init", "I=10"]


def town(*measures, model="sir", rates=None, **options):
    given = TOWN | {"parameters": TOWN["parameters"] | (rates or {})} | options
    return simulate(model, scenarios=Scenario("test", measures), **given)


def exact(beta=lambda t: 0.3, gamma=lambda t: 0.1, moved=lambda t, y: 0.0, cuts=()):
    """SIR by SciPy, restarted at each cut. `moved` goes from S to R."""

    def slope(t, y):
        new, away = beta(t) * y[0] * y[1] / 1000, moved(t, y)
        return [-new - away, new - gamma(t) * y[1], gamma(t) * y[1] + away]

    rows = [state := [990.0, 10.0, 0.0]]
    for a, b in pairwise(sorted({*range(81), *cuts})):
        state = solve_ivp(slope, (a + 1e-12, b - 1e-12), state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
        rows += [state] * (b % 1 == 0)
    return np.array(rows)


def assert_accurate(table, expected):
    error = np.abs(table[["S", "I", "R"]].to_numpy() - expected).max(axis=0)
    assert (error <= 1e-6 * expected.max(axis=0)).all()


@pytest.mark.parametrize(("beta", "gamma"), [(0.3, 0.1), (40, 12), (600, 1)])
def test_default_is_accurate_however_fast(beta, gamma):
    assert_accurate(town(rates={"beta": beta, "gamma": gamma}), exact(lambda t: beta, lambda t: gamma))


def test_impossible_rates_are_refused():
    with pytest.raises(InputError, match="too fast"):
        town(rates={"beta": 1e9})


def test_a_flow_that_empties_its_target_is_refused():
    backwards = Model(compartments=["A", "B"], flows={"f": "A -> B: k*A*cos(t + 2)"}, parameters={"k": 0.1})
    with pytest.raises(InputError, match="negative"):
        simulate(backwards, population=10, days=5)


def test_changes_fall_on_fractional_days():
    table = town(Intervention(parameter="beta", multiply=0.2, start=10.3, days=7.45))
    assert_accurate(table, exact(lambda t: 0.06 if 10.3 <= t < 17.75 else 0.3, cuts=(10.3, 17.75)))


def test_ramp():
    table = town(Intervention(parameter="beta", set=0.05, start=5, ramp=12.5, days=30))
    assert_accurate(table, exact(lambda t: np.interp(t, [5, 17.5], [0.3, 0.05]) if t < 35 else 0.3, cuts=(17.5,)))


def test_the_latest_set_wins_and_multipliers_multiply():
    table = town(
        interventions.hygiene(reduce=0.2),
        Intervention(parameter="beta", set=0.5, start=20, days=10),
        Intervention(parameter="beta", set=0.2, start=10),
        interventions.distancing(reduce=0.5, start=25),
    )
    base = lambda t: 0.3 if t < 10 else 0.5 if 20 <= t < 30 else 0.2  # noqa: E731
    assert_accurate(table, exact(lambda t: base(t) * 0.8 * (0.5 if t >= 25 else 1)))


def test_schedules_and_moving_them_earlier():
    schedules = {"beta": {20.5: 0.1}, "gamma": {0: 0.2, "2021-01-31": 0.05}}
    table = town(Intervention(parameter="beta", earlier=7), schedules=schedules, start_date="2021-01-01")
    assert_accurate(table, exact(lambda t: 0.3 if t < 13.5 else 0.1, lambda t: 0.2 if t < 30 else 0.05, cuts=(13.5,)))


@pytest.mark.parametrize(
    ("measure", "moved"),
    [
        (interventions.vaccination(rate=0.02, efficacy=0.5), lambda t, y: 0.01 * y[0]),
        (interventions.vaccination(doses=8, start=3, days=20), lambda t, y: 8.0 * (3 <= t < 23)),
        (interventions.waning(rate=0.05), lambda t, y: -0.05 * y[2]),
    ],
)
def test_ongoing_moves(measure, moved):
    assert_accurate(town(measure), exact(moved=moved))


def test_doses_stop_when_nobody_is_left():
    table = town(interventions.vaccination(doses=300))
    assert table["S"].min() == 0
    np.testing.assert_allclose(table[["S", "I", "R"]].sum(axis=1), 1000)


def test_leaky_vaccination_is_the_sirv_model():
    leaky = town(interventions.vaccination(rate=0.02, efficacy=0.7, leaky=True), model="sirv", rates={"nu": 0})
    np.testing.assert_allclose(leaky, town(model="sirv", rates={"nu": 0.02, "sigma": 0.3}), atol=1e-3)


@pytest.mark.parametrize(
    ("model", "rates", "measure", "changed"),
    [
        ("sir-vital", {"mu": 0.01}, interventions.treatment(faster=2), {"gamma": 0.2}),
        ("seir", {"alpha": 0.3}, interventions.variant(multiply=2), {"beta": 0.6}),
        ("sirvs", {"nu": 0.1, "xi": 0.1, "omega": 0.2}, interventions.waning(faster=2), {"xi": 0.2, "omega": 0.4}),
    ],
)
def test_ready_made_interventions_find_their_parameters(model, rates, measure, changed):
    pd.testing.assert_frame_equal(town(measure, model=model, rates=rates), town(model=model, rates=rates | changed))


def test_thresholds_switch_on_and_off():
    table = town(interventions.lockdown(reduce=1, on=100, off=30))
    on, locked = False, []
    for level in table["I"][:-1]:
        locked.append(on := level >= (30 if on else 100))
    assert np.count_nonzero(np.diff(locked)) >= 3
    assert_accurate(table, exact(lambda t: 0.0 if locked[int(t)] else 0.3))


def test_a_null_intervention_is_exactly_the_baseline():
    null = town(
        Intervention(parameter="beta", multiply=1, start=3.3, ramp=4.1),
        Intervention(parameter="gamma", set=0.1, start=7.7, days=0.1),
        Intervention(move="S -> R", rate=0, start=1.5),
    )
    pd.testing.assert_frame_equal(null, town(), check_exact=True)


@pytest.mark.parametrize("step", [0.25, 2])
def test_euler_is_the_textbook_recurrence(step):
    s, i = 990.0, 10.0
    for _ in range(round(20 / step)):
        s, i = s - step * 0.15 * s * i / 1000, i + step * (0.15 * s / 1000 - 0.1) * i
    table = town(method="euler", step=step, days=20, rates={"beta": 0.15})
    assert table[["day", "S", "I"]].iloc[-1].tolist() == pytest.approx([20, s, i], rel=1e-12)
    assert "off by up to" in table.attrs["notes"][0]


def test_rk4_has_fourth_order():
    errors = [np.abs(town(method="rk4", step=step)["I"] - exact()[:, 1]).max() for step in (0.5, 0.25)]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)


def test_unstable_steps_are_flagged():
    with pytest.warns(UserWarning, match="unstable"):
        town(method="euler", rates={"gamma": 1.5})
    with pytest.raises(InputError, match="unstable"):
        simulate("seirs-covid", population=8e7, init={"Is": 10}, method="rk4")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('parameter = "bta"\nmultiply = 0.5', "Did you mean 'beta'"),
        ('parameter = "beta"\nset = -0.1', "at least 0"),
        ('parameter = "beta"\nmultiply = -1', "at least 0"),
        ('parameter = "beta"\nmultipy = 0.5', r"key scenario.intervention.multipy: .*Did you mean 'multiply'"),
        ('parameter = "beta"\nmultiply = 0.5\nset = 0.1', "exactly one"),
        ('parameter = "beta"\nmultiply = 0.5\nstart = 80', "outside the run"),
        ('parameter = "beta"\nmultiply = 0.5\nstart = -1', "outside the run"),
        ('parameter = "beta"\nmultiply = 0.5\nstart = 2020-05-01', "--start-date"),
        ('parameter = "beta"\nmultiply = 0.5\nstart = "01/05/2020"', "not a date"),
        ('parameter = "beta"\nmultiply = 0.5\ndays = "2020-10-11"', "is a date"),
        ('parameter = "N"\nmultiply = 0.5', "unknown parameter"),
        ('move = "S -> R"\npeople = 900\nstart = 30', "there are only"),
        ('move = "S -> X"\nshare = 0.1', "unknown compartment"),
        ('move = "S -> R"\nshare = 30', "between 0 and 1"),
        ('move = "S -> R"\nshare = 0.3\ndays = 3', "at once"),
        ('kind = "lockdwn"', "Did you mean 'lockdown'"),
        ('kind = "lockdown"', "needs `reduce`"),
        ('kind = "lockdown"\nreduce = 0.5\non = 5\noff = 9', "Swap"),
        ('kind = "waning"\nfaster = 2', "no waning rate"),
        ('kind = "vaccination"\nshare = 0.5\nefficacy = 0.5\nleaky = true', "sirv"),
    ],
)
def test_mistakes_name_the_scenario(tmp_path, body, message):
    file = tmp_path / "plan.toml"
    file.write_text(f'[[scenario]]\nname = "mine"\n[[scenario.intervention]]\n{body}\n')
    with pytest.raises(InputError, match=message) as caught:
        simulate("sir", scenarios=file, **TOWN)
    assert "scenario 'mine'" in str(caught.value)


def test_a_share_cannot_be_scaled_past_one():
    with pytest.raises(InputError, match=r"'test'.*sigma to 1\.5"):
        town(Intervention(parameter="sigma", multiply=3), model="sirv", rates={"nu": 0.01, "sigma": 0.5})


def test_command_line_sweeps_scenarios_and_plots(tmp_path, capsys):
    file = tmp_path / "plan.toml"
    file.write_text(
        '[[scenario]]\nname = "=$a^$"\n[[scenario]]\nname = "cut"\n'
        '[[scenario.intervention]]\nparameter = "beta"\nmultiply = "Uniform(0.4, 0.6)"\n'
    )
    plots = ["--plot", str(tmp_path / "a.png"), "--phase-plot", str(tmp_path / "b.svg")]
    assert main([*FLAGS, "--days", "80", "--scenario", str(file), "--sweep", "gamma=0.1:0.3:0.1", *plots]) == 0
    printed = capsys.readouterr()
    table = pd.read_csv(io.StringIO(printed.out))
    assert list(table) == ["scenario", "gamma", "day", "S", "I", "R"]
    assert set(table["scenario"]) == {"'=$a^$", "cut"}
    assert_accurate(table.query("scenario == 'cut' and gamma == 0.3"), exact(lambda t: 0.15, lambda t: 0.3))
    assert "median" in printed.err
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "b.svg").read_text()


@pytest.mark.parametrize(
    "flags",
    [
        ["--days", "0"],
        ["--step", "0.5"],
        ["--method", "euler", "--step", "0.3"],
        ["--method", "heun"],
        ["--sweep", "beta=0.5:0.1:0.1"],
        ["--sweep", "beta=-1,1"],
        ["--sweep", "delta=1,2"],
        ["--schedule", "beta=0.1"],
        ["--schedule", "beta=5:0.1,2020-10-11:0.2"],
        ["--plot", "curves.txt"],
        ["--scenario", "absent.toml"],
    ],
)
def test_bad_flags_exit_with_two(flags, capsys):
    assert main([*FLAGS, *flags]) == 2
    assert capsys.readouterr().err.startswith("error: ")


def test_command_line_warns_in_one_line(capsys):
    assert main([*FLAGS, "--method", "euler", "--step", "5"]) == 0
    assert capsys.readouterr().err.startswith("warning: euler with a step of 5 is ")
