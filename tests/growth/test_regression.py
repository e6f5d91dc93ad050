"""The regression on past growth, and late reports, on invented epidemics whose truth is known. Nothing is fitted."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesir import InputError, Series
from bayesir.data.archive import Archive
from bayesir.forecast import truncation
from bayesir.forecast.growth import shipped
from bayesir.forecast.growth.history import History, read_history
from bayesir.forecast.growth.learning import describe_history, learn
from bayesir.forecast.growth.outlook import DEGREES, outlook_of
from bayesir.forecast.growth.panel import Panel, last_day, panel_of
from bayesir.forecast.growth.signals import signals_of
from bayesir.forecast.late_reports import truncation_of

# A Saturday in May.
END = pd.Timestamp("2024-05-18")
DAY = (END - pd.Timestamp(0)).days


def weekly(counts, end=END):
    dates = pd.date_range(end=end, periods=len(counts), freq="7D")
    return Series(pd.DataFrame({"date": dates, "days": 7, "cases": counts}), 1e7)


def wandering(seed, places=20, weeks=120, kept=0.7):
    """Expected counts whose growth is autoregressive, and half shared between the places."""
    rng, growth, level = np.random.default_rng(seed), np.zeros(places), np.zeros((weeks, places))
    for week in range(1, weeks):
        growth = kept * growth - 0.02 * level[week - 1] + 0.06 * (rng.normal() + rng.normal(size=places))
        level[week] = level[week - 1] + growth
    return 500 * np.exp(level.T)


def seasonal(seed, weeks, places=10, shift=0):
    """Counts with one wave a year, which peaks `shift` weeks after the last week."""
    wave = 50 * np.exp(3 * np.exp(np.cos(2 * np.pi * (np.arange(-weeks + 1, 1) - shift) / 52.18) * 4 - 4))
    return np.random.default_rng(seed).poisson(wave, (places, weeks)).astype(float)


def outlook(counts, history=None):
    return outlook_of(signals_of(Panel(np.asarray(counts, float), DAY)), shipped.default(DAY), history)


def test_the_law_is_calibrated_and_beats_no_change():
    held, errors, flat = [], [], []
    for seed in range(25):
        counts = np.random.default_rng(seed).poisson(wandering(seed))
        found, truth = outlook(counts[:, :-4]), np.log1p(counts[:, -4:])
        held.append(np.abs(truth - found.centre) < found.scale * stats.t.ppf(0.9, DEGREES))
        errors.append(np.abs(truth - found.centre))
        flat.append(np.abs(truth - np.log1p(counts[:, -5:-4])))
    assert 0.7 < np.mean(held) < 0.9
    assert np.mean(errors) < 0.9 * np.mean(flat)


def test_a_week_is_foretold_from_earlier_weeks_alone():
    """The weights are earned on past forecasts, which would flatter a rule that had seen their outcome."""
    counts = np.random.default_rng(0).poisson(wandering(0)).astype(float)
    counts[3, 70], counts[5, 78:80] = 1e5, np.nan
    whole, early = (signals_of(Panel(counts, DAY).until(day)) for day in (DAY, DAY - 7 * 40))
    for name in ("values", "anchor", "weight", "roughness"):
        np.testing.assert_allclose(getattr(whole, name)[:, :80], getattr(early, name), atol=1e-12)


def test_other_places_speak_for_a_small_one():
    small = [4, 6, 3, 5, 4, 6, 3, 5] * 3
    rising, falling = (
        outlook([small, *[900 * np.exp(rate * np.arange(-23, 1).clip(-5))] * 12]) for rate in (0.3, -0.3)
    )
    assert rising.centre[0, 1] > falling.centre[0, 1] + 0.4


def test_earlier_seasons_foretell_the_turn():
    past = History("earlier", Panel(seasonal(1, 261), DAY - 7 * 261)).known_on(DAY)
    counts = seasonal(2, 14)
    taught, untaught = outlook(counts, past), outlook(counts)
    truth = np.log1p(seasonal(3, 18, shift=-4)[:, -1].mean())
    assert abs(taught.centre[:, 3].mean() - truth) < 0.6 * abs(untaught.centre[:, 3].mean() - truth)


def test_a_history_of_the_wrong_season_loses_its_weight():
    right, wrong = (History("earlier", Panel(seasonal(1, 261, shift=k), DAY - 7 * 261)).known_on(DAY) for k in (0, 20))
    counts = seasonal(2, 150)
    assert outlook(counts, wrong).weights["history"] < outlook(counts, right).weights["history"] / 2
    np.testing.assert_allclose(outlook(counts, wrong).centre, outlook(counts).centre, atol=0.15)


def test_a_mistyped_report_and_a_break_in_reporting_are_not_growth():
    rng = np.random.default_rng(0)
    counts = rng.poisson(400, (30, 60)).astype(float)
    mistyped, broken = counts.copy(), counts.copy()
    mistyped[0, -1] *= 8
    assert np.expm1(outlook(mistyped).centre[0]).max() < 600
    # Places that had reported only part of their cases all begin to report in full.
    broken[:, :-1] = rng.binomial(counts[:, :-1].astype(int), rng.uniform(0.4, 0.9, (30, 1)))
    assert np.median(np.expm1(outlook(broken).centre[:, -1])) == pytest.approx(400, rel=0.25)


def test_fast_growth_in_one_place_is_not_taken_for_a_slip():
    counts = [[0] * 20 + [3, 20, 140, 1000, 7000]]
    assert np.expm1(outlook(counts).centre[0, 0]) > 10_000


def test_weeks_are_counted_back_from_the_last_day():
    days = pd.date_range(end=END, periods=23)
    daily = Series(pd.DataFrame({"date": days, "cases": np.arange(23.0) + 100, "icu": np.arange(23.0)}))
    assert panel_of([daily.periods("cases")], "cases", last_day(daily)).counts.tolist() == [[735, 784, 833]]
    assert panel_of([daily.periods("icu")], "icu", last_day(daily)).counts.tolist() == [[8, 15, 22]]


@pytest.mark.parametrize("counts", [[0] * 30, [0] * 29 + [1], [5, np.nan] * 15, [1e9] * 30, [50] * 28 + [-9, 0]])
@pytest.mark.filterwarnings("error")
def test_odd_series_give_plain_finite_lessons(counts):
    for places in ({"a": weekly(counts)}, {"a": weekly(counts), "b": weekly([7] * 3), "c": weekly([9] * 40)}):
        regressions = learn(places, history="us-influenza")
        assert json.loads(json.dumps(regressions, allow_nan=False)) == regressions
        assert all(0 < scale < 3 for scale in regressions["a"]["scale"])


def test_nothing_after_a_places_last_day_is_learned_from():
    counts, history = np.random.default_rng(0).poisson(wandering(0, places=3)), seasonal(0, 200)[0]

    def regression(factor):
        later = np.where(np.arange(120) >= 110, factor, 1)
        places = {"a": weekly(counts[0, :110], END - pd.Timedelta(weeks=10)), "b": weekly(counts[1] * later)}
        return learn(places, history=weekly(history * np.append(np.ones(80), later)))

    assert regression(1)["a"] == regression(3)["a"]
    assert regression(1)["b"] != regression(3)["b"]


def test_very_many_places_learn_in_batches_whichever_are_wanted(monkeypatch):
    monkeypatch.setattr("bayesir.forecast.growth.learning._MOST_PLACES", 3)
    places = dict(zip("abcde", map(weekly, np.round(wandering(0, places=5, weeks=30))), strict=True))
    regressions = learn(places)
    assert [regression["places"] for regression in regressions.values()] == [3, 2, 3, 2, 3]
    assert learn(dict(reversed(places.items())), wanted=["d"]) == {"d": regressions["d"]}


def test_the_shipped_history_is_not_used_before_it_ends():
    (regression,) = learn({"a": weekly([50] * 30, pd.Timestamp("2019-01-05"))}, history="us-influenza").values()
    assert "weights" not in regression and "seasons" not in regression
    assert "not used" in describe_history(regression)[-1]


def test_one_short_series_has_only_the_default():
    assert "centre" not in learn({"a": weekly([50] * 16)})["a"]
    assert "centre" in learn({"a": weekly([50] * 17)})["a"]


def test_a_history_is_read_from_any_signal_or_refused_with_a_remedy(tmp_path):
    dates = pd.date_range(end=END, periods=60, freq="7D")
    rows = [
        pd.DataFrame({"date": dates, "location": name, "value": (2.5 + np.sin(np.arange(60) / 4))}) for name in "AB"
    ]
    pd.concat(rows).to_csv(tmp_path / "visits.csv", index=False)
    np.testing.assert_allclose(
        read_history(tmp_path / "visits.csv").panel.counts, [(2.5 + np.sin(np.arange(60) / 4))] * 2
    )
    for source, words in (("us-influensa", "us-influenza"), (weekly([5] * 9), "needs 26"), (7, "must be a file")):
        with pytest.raises(InputError, match=words):
            read_history(source)


def filling(first_shares, versions=20, seed=0):
    """Weekly counts of 2,000, of which each place first reports its share, and the rest a week later."""
    rng, age = np.random.default_rng(seed), np.arange(versions)[:, None] - np.arange(versions)
    shares = np.array(first_shares)[:, None] * np.exp(rng.normal(0, 0.05, (len(first_shares), versions)))
    counts = np.where(age > 0, 2000, np.where(age == 0, (2000 * shares[:, None]).round(), np.nan))
    return truncation.Versions(counts, 7 * np.arange(versions) + 4, 7 * np.arange(versions))


def test_each_places_share_and_its_spread_are_recovered():
    share, sd = truncation.completeness(filling([0.6, 0.7, 0.8, 0.9]))
    np.testing.assert_allclose(share[:, -1], [0.6, 0.7, 0.8, 0.9], rtol=0.06)
    assert (sd[:, -1] > 0.03).all() and (sd[:, -1] < 0.09).all()
    assert (share[:, :-1] == 1).all() and (sd[:, :-1] == 0).all()


def test_one_mistyped_version_does_not_set_the_share():
    versions = filling([0.9] * 4)
    counts = versions.counts.copy()
    counts[0, -2, -2] *= 10
    assert truncation.completeness(replace(versions, counts=counts))[0][0, -1] == pytest.approx(0.9, rel=0.06)


def test_late_reports_are_not_taken_for_a_fall():
    versions = filling([0.7, 0.7])
    place, version, week = np.nonzero(np.isfinite(versions.counts))
    days = {"as_of": versions.published[version], "date": versions.ends[week]}
    table = pd.DataFrame({name: END + pd.to_timedelta(own, unit="D") for name, own in days.items()})
    archive = Archive(table.assign(location=np.array(["A", "B"])[place], cases=versions.counts[place, version, week]))
    places = {name: archive.series(name) for name in "AB"}
    regression = learn(places, versions=dict.fromkeys(places, archive))["A"]
    assert truncation_of(regression)["cases"]["share"].tolist() == [pytest.approx(0.7, rel=0.05)]
    assert np.expm1(regression["centre"][0]) == pytest.approx(2000, rel=0.15)
    assert np.expm1(learn(places)["A"]["centre"]).max() < 1700
