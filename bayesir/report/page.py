"""The report: one HTML file with no script, which needs no other file and no network."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from markupsafe import Markup

from bayesir.base.output import atomic
from bayesir.base.types import FilePath
from bayesir.errors import InputError
from bayesir.forecast.prediction import Prediction, futures_of
from bayesir.forecast.scorecard import Scorecard
from bayesir.inference.checks import GROUPS, Check, overall, run_checks
from bayesir.inference.checks.advice import in_python
from bayesir.inference.checks.assumed import assumptions, caveats
from bayesir.inference.checks.headline import headlines
from bayesir.inference.checks.verdict import by_urgency
from bayesir.inference.result import Result
from bayesir.models.declaration import unsplit
from bayesir.report import fit_plots, galleries, group_section, tables
from bayesir.report.diagram import equations, flow_diagram
from bayesir.report.pictures import WIDE, picture, postponed
from bayesir.report.templating import template


def write_report(
    result: Result,
    path: FilePath,
    *,
    forecast: Prediction,
    checks: Sequence[Check] | None = None,
    backtest: Scorecard | None = None,
    cores: int = 1,
) -> None:
    """Write the report. It runs the checks unless they are given.

    With several `cores`, forked copies of this process help to draw the pictures.
    """
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is an HTML page, and cannot be written as {path}. End its name with .html.")
    if not isinstance(backtest, Scorecard | None):
        raise InputError("backtest must be what `backtest` or `load_backtest` returns.")
    if backtest is not None and backtest.scores.empty:
        raise InputError("this backtest has no scored forecast to report. Run it from an earlier date.")
    setup, opening = result.setup, _headline(result, run_checks(result) if checks is None else checks)
    named = {check.name: check for check in opening["checks"]}
    with postponed() as pictures:
        html = template("report.html").render(
            **opening,
            groups={key: [named[f.__name__] for f in group if f.__name__ in named] for key, group in GROUPS.items()},
            record=result.record,
            caveats=caveats(setup),
            forecast=forecast,
            future=futures_of(forecast),
            backtest=None if backtest is None else tables.backtest(backtest.summary(by="horizon")),
            backtest_places=[] if backtest is None else list(backtest.scores["location"].unique()),
            backtest_unconverged=0 if backtest is None else len(backtest.fits) - backtest.fits["converged"].sum(),
            backtest_pictures=galleries.backtests(backtest),
            diagram=Markup(flow_diagram(unsplit(setup.model))),
            equations=[Markup(line) for line in equations(unsplit(setup.model))],
            galleries=galleries,
            tables=tables,
            group_section=group_section,
        )
    html = pictures.fill(html, cores=cores)
    with atomic(path) as scratch:
        scratch.write_text(html, encoding="utf-8", errors="replace")


def notebook_html(result: Result) -> str:
    """The verdict, the headline estimates and the fit, styled so as to touch nothing else in a notebook."""
    shown = picture("The fit", "", lambda ax: fit_plots.plot_fit(result, ax=ax), size=WIDE)
    return template("notebook.html").render(**_headline(result, run_checks(result)), picture=shown)


def _headline(result: Result, checks: Sequence[Check]) -> dict[str, Any]:
    setup, assumed = result.setup, assumptions(result)
    if "command" not in result.record:
        checks, assumed = [replace(c, remedy=in_python(c.remedy)) for c in checks], list(map(in_python, assumed))
    return {
        "assumptions": assumed,
        "result": result,
        "setup": setup,
        "place": setup.series.name or "Unnamed series",
        "span": f"{setup.data_start.date()} to {setup.last_day.date()}",
        "overall": dict(zip(("verdict", "title", "sentence"), overall(checks), strict=True)),
        "concerns": by_urgency(checks),
        "checks": checks,
        "headlines": headlines(result),
    }
