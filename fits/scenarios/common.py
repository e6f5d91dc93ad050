"""Runs one scenario study and writes its tables and plots into results/."""

from pathlib import Path

import bayesir

HERE = Path(__file__).resolve().parent


def run(name, study, **options):
    """Fit fits/STUDY.toml and apply fits/scenarios/NAME.toml. Returns the fit and the folder of results."""
    out = HERE.parents[1] / "results" / "scenarios" / name
    fit = bayesir.fit(HERE.parent / f"{study}.toml", **options)
    forecast = fit.forecast(28, scenarios=HERE / f"{name}.toml")
    outcomes = forecast.outcomes()
    out.mkdir(parents=True, exist_ok=True)
    outcomes.to_csv(out / "outcomes.csv", index=False)
    forecast.table().to_csv(out / "forecast.csv", index=False)
    (out / "notes.txt").write_text("\n".join([repr(fit), *forecast.notes, ""]), encoding="utf-8")

    forecast.plot("panels")[0].figure.savefig(out / "fans.png", dpi=150)
    for kind in ("averted", "phase"):
        forecast.plot(kind).figure.savefig(out / f"{kind}.png", dpi=150)
    print(fit, forecast, outcomes.set_index("scenario").filter(like="averted").round().to_string(), sep="\n")
    return fit, out
