import numpy as np
import pandas as pd
import pytest
import scoringrules
from support import ROOT, shared

import bayesir
from bayesir.evaluate import other_models
from bayesir.evaluate import scores as scoring
from bayesir.forecast import hubverse
from bayesir.hub.names import match_places

SAVED = ROOT / "tests/saved/backtest-0.1"


@pytest.fixture(scope="module")
def saved():
    return bayesir.load_backtest(SAVED)


@pytest.fixture
def team(saved):
    """Our own forecasts as a hub's team would send them: dated a week later, from horizon 0, under the hub's names."""
    rows = saved.forecasts
    later = rows["reference_date"] + pd.Timedelta(days=7)
    return rows.assign(reference_date=later, horizon=rows["horizon"] - 1, target="wk inc flu case", location="Alabama")


def test_a_backtest_of_the_first_release_opens_whole_and_gains_log_scores(saved):
    written = pd.read_csv(SAVED / "scores.csv")
    numbers = written.select_dtypes(float).columns
    pd.testing.assert_frame_equal(saved.scores[numbers], written[numbers])
    fans = saved.forecasts.query("output_type == 'quantile'")
    levels, values = fans["output_type_id"].unique(), fans["value"].to_numpy().reshape(4, 5)
    losses = scoringrules.quantile_score(np.log1p(written[["observed"]].to_numpy()), np.log1p(values), levels)
    assert saved.scores["wis_log"].to_numpy() == pytest.approx(2 * losses.mean(axis=1))
    total = saved.scores.sum(numeric_only=True)
    assert saved.summary()["relative_wis_log"].item() == pytest.approx(total["wis_log"] / total["baseline_wis_log"])


def test_the_log_scale_follows_the_units_of_what_is_not_counted():
    assert scoring.log_offset(np.array([0.0, 40, 3])) == 1
    shares = np.array([0.0, 0.002, 0.05])
    found = [scoring.log_wis([0.5], k * np.array([0.1]), k * 0.05, scoring.log_offset(k * shares)) for k in (1, 100)]
    assert found == pytest.approx([np.log(0.102 / 0.052)] * 2)


def test_skipping_hard_weeks_earns_no_skill():
    hardness = np.array([1.0, 2, 50, 80])
    scores = pd.DataFrame({"a": hardness, "b": 2 * hardness, "lazy": [4, 8, np.nan, np.nan]})
    assert other_models.relative_skill(scores).tolist() == pytest.approx([0.5, 1, 2])


def test_a_hubs_horizon_0_meets_our_horizon_1(saved, team, tmp_path, capsys):
    for date, rows in team.groupby("reference_date"):
        for model, values in {"us-again": rows["value"], "twice-ours": 2 * rows["value"]}.items():
            (folder := tmp_path / "model-output" / model).mkdir(parents=True, exist_ok=True)
            write = "to_csv" if model == "us-again" else "to_parquet"
            getattr(rows.assign(value=values), write)(folder / f"{date.date()}-{model}.{write[3:]}", index=False)
    (folder / "2021-03-06-broken-file.csv").write_text("a,b\n1,2\n")
    table = saved.rank(tmp_path).set_index("model")
    same = ["forecasts", "relative_skill", "relative_skill_log", "wis", "wis_log", "coverage_50", "coverage_95"]
    assert table.loc["us-again", same].tolist() == pytest.approx(table.loc["bayesir", same].tolist())
    assert table.at["bayesir", "relative_skill"] == pytest.approx(saved.summary()["relative_wis"].item())
    assert table.at["twice-ours", "bayesir_ratio"] == pytest.approx(
        table["wis"]["bayesir"] / table["wis"]["twice-ours"]
    )
    assert table.index[-1] == "twice-ours"
    assert "broken-file.csv has no column" in capsys.readouterr().err


def test_another_backtest_is_paired_date_for_date(saved):
    assert saved.rank(SAVED).set_index("model").at["backtest-0.1", "bayesir_ratio"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda rows: rows.assign(location="02"), "no quantile forecast"),
        (lambda rows: rows.assign(value=rows["value"] / 100), "another quantity"),
        (lambda rows: rows[rows["output_type_id"].between(0.2, 0.8)], "--quantiles 0.25,0.5,0.75"),
        (lambda rows: pd.concat([rows, rows.assign(target="wk inc rsv case")]), "--against-target"),
        (lambda rows: pd.concat([rows, rows]), "several values"),
        (lambda rows: rows.drop(columns="value"), "no column 'value'"),
        (lambda rows: "nowhere", "no CSV or Parquet"),
    ],
)
def test_what_cannot_be_compared_is_refused(saved, team, change, said):
    with pytest.raises(bayesir.InputError, match=said):
        saved.rank(change(team))


def test_places_match_as_written_before_they_match_loosely():
    ours = {"Texas": ["48"], "DE": [], "10": [], "Ohio": []}
    assert match_places(["48", "10", "DE", "39", "XX"], ours) == {"48": "Texas", "10": "10", "DE": "DE", "39": "Ohio"}


def test_the_european_hubs_files_get_their_published_scores():
    theirs = pd.read_csv(shared("hub/eu_hub_germany_quantiles_2021.csv")).assign(location="DE")
    cases = theirs.query("target_type == 'Cases'").astype({"target_end_date": "M8[s]"})
    scores = cases.drop_duplicates(["target_end_date", "horizon"]).assign(target="wk inc case")
    scores["reference_date"] = scores["target_end_date"] - pd.to_timedelta(7 * scores["horizon"], unit="D")
    scores[["wis", "wis_log", "baseline_wis", "baseline_wis_log", "coverage_50", "coverage_95"]] = 1.0
    levels = pd.DataFrame({"output_type": "quantile", "output_type_id": hubverse.HUB_QUANTILES})
    table = other_models.rank(levels, scores, scores, theirs, None).set_index("model")
    assert table["wis"][["EuroCOVIDhub-ensemble", "EuroCOVIDhub-baseline"]].round().tolist() == [6287, 14507]
