"""An analysis as text."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesir.models.analysis import Analysis, Equilibrium


def describe(analysis: Analysis) -> str:
    size = analysis.population
    rows = [
        ("Model", f"{analysis.model}, in fractions" if size is None else f"{analysis.model}, {_number(size)} people"),
        ("Parameters", _listed(analysis.parameters)),
        ("Start", _listed({name: people for name, people in analysis.state.items() if people})),
        ("", ""),
        ("R0", _equals(analysis.r0, analysis.r0_formula)),
        ("Rt at the start", _equals(analysis.rt, analysis.rt_formula)),
        ("Growth rate", _growth(analysis.growth_rate)),
        ("Herd threshold", _percent(analysis.herd_threshold)),
        ("Critical coverage", _percent(analysis.critical_coverage)),
    ]
    if analysis.coverage and analysis.r_coverage is not None:
        share = _percent(analysis.coverage)
        rows.append(
            ("R at this coverage", f"{_number(analysis.r_coverage)}, with {share} vaccinated and no one else immune")
        )
    if analysis.r_vaccinated is not None:
        rows.append(("R under vaccination", f"{_number(analysis.r_vaccinated)}, once vaccination has settled"))
    if analysis.final_size is not None and analysis.peak is not None:
        share = _percent(analysis.final_size / (size or 1))
        day = "" if analysis.peak_day is None else f", on day {analysis.peak_day:.1f}"
        rows.append(("Final size", f"{_number(analysis.final_size)} infected in all ({share})"))
        rows.append(("Peak", f"{_number(analysis.peak)} infectious at once{day}"))
    if analysis.dimensionless:
        rows.append(("Dimensionless form", ";  ".join(analysis.dimensionless)))
        rows.append((" ", "in fractions of N, with tau the transmission rate times t"))
    for point in analysis.equilibria:
        rows += [("", ""), *_equilibrium(point)]
    lines = [_row(label, text) for label, text in rows if text or not label]
    notes = [textwrap.fill(note, 100, break_on_hyphens=False) for note in analysis.notes]
    return "\n".join([*lines, *[""] * bool(notes), *notes])


def _row(label: str, text: str) -> str:
    wrapped = textwrap.fill(text, 79, break_long_words=False, break_on_hyphens=False)
    return f"{label:21}{wrapped}".replace("\n", "\n" + " " * 21).rstrip()


def _equilibrium(point: Equilibrium) -> list[tuple[str, str]]:
    values = [
        f"{value.real:.4g}" + (f" +/- {value.imag:.4g}i" if value.imag else "")
        for value in point.eigenvalues
        if value.imag >= 0
    ]
    if point.neutral:
        values.append(f"and {point.neutral} neutral {'zero' if point.neutral == 1 else 'zeros'}")
    there = f", R = {_number(point.r)}" if point.kind == "disease-free" else ""
    return [
        (f"{point.kind.capitalize()} state", f"{point.verdict}{there}"),
        ("  at", _listed(point.state)),
        ("  eigenvalues", ", ".join(values)),
    ]


def _number(value: float) -> str:
    return "unbounded" if math.isinf(value) else f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.6g}"


def _listed(values: dict[str, float]) -> str:
    return "  ".join(f"{name}={_number(value)}" for name, value in values.items())


def _equals(value: float | None, formula: str) -> str:
    return formula if value is None else f"{_number(value)} = {formula}"


def _percent(share: float | None) -> str:
    return "" if share is None else "unbounded" if math.isinf(share) else f"{100 * share:.4g}%"


def _growth(rate: float | None) -> str:
    if rate is None or abs(rate) < 1e-12:
        return "" if rate is None else "0 a day"
    return f"{rate:.4g} a day, {'doubling' if rate > 0 else 'halving'} in {math.log(2) / abs(rate):.3g} days"
