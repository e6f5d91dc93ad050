"""Runs one scenario study and writes its tables and plots into results/."""

from pathlib import Path

import bayesir
from bayesir.base.output import write_csv
from bayesir.report import scenario_plots as plots
from bayesir.report import style

HERE = Path(__file__).resolve().parent


def run(name, study, **options):
    """Fit fits/STUDY.toml and apply fits/scenarios/NAME.toml. Returns the fit and the folder of results."""
    out = HERE.parents[1] / "results" / "scenarios" / name
    fit = bayesir.fit(HERE.parent / f"{study}.toml", **options)
    forecast = fit.forecast(28, scenarios=HERE / f"{name}.toml")
    outcomes = forecast.outcomes()
    write_csv(outcomes, out / "outcomes.csv")
    write_csv(forecast.table(), out / "forecast.csv")
    (out / "notes.txt").write_text("\n".join([repr(fit), *forecast.notes, ""]), encoding="utf-8")

    figure = style.figure()
    plots.plot_side_by_side(forecast, axes=plots.panels(figure, len(forecast.scenarios) - 1))
    figure.savefig(out / "fans.png", dpi=150)
    for file, plot in (("averted.png", plots.plot_averted), ("phase.png", plots.plot_phase_planes)):
        plot(forecast, ax=style.figure().add_subplot()).figure.savefig(out / file, dpi=150)
    print(fit, forecast, outcomes.set_index("scenario").filter(like="averted").round().to_string(), sep="\n")
    return fit, out
