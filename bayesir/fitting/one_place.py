"""`fit`: from a source and options to a `Fit`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bayesir.base.log import log
from bayesir.base.types import Delays, FilePath, Options, PriorLike
from bayesir.data import Series
from bayesir.data.opening import SourceLike
from bayesir.fitting.covariates import Covariates
from bayesir.fitting.fit import Fit, warned
from bayesir.fitting.places import Places
from bayesir.fitting.preparing import prepare, recorded_options
from bayesir.fitting.study import open_study
from bayesir.forecast.growth.learning import Regression, learn
from bayesir.inference.sampling import infer
from bayesir.models import Model
from bayesir.models.priors import Prior
from bayesir.posterior.checks import objections
from bayesir.posterior.result import Result
from bayesir.simulation.scenarios.scenario import Steps
from bayesir.spec.streams.screening import describe


def fit(
    source: SourceLike,
    model: Model | FilePath | None = None,
    *,
    disease: str | None = None,
    generation_time: Sequence[float] | str | None = None,
    priors: Mapping[str, PriorLike | Prior] | None = None,
    changing: Sequence[str] | None = None,
    joint: bool | None = None,
    formula: str | Sequence[str] | None = None,
    covariates: FilePath | pd.DataFrame | None = None,
    contacts: FilePath | pd.DataFrame | Mapping[str, pd.DataFrame] | None = None,
    contacts_place: str | None = None,
    schedules: Mapping[str, Steps] | None = None,
    observe: Sequence[str] | None = None,
    delay: Delays | None = None,
    truncation: Delays | None = None,
    weekday: bool | None = None,
    artefacts: bool | None = None,
    history: FilePath | pd.DataFrame | Series | None = None,
    window: int | None = None,
    steps: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
    **reading: object,
) -> Fit:
    """Fit a model to a series. A fit that has not converged is returned with a warning.

    Args:
        source: a `Series`, or anything that `load` takes; other keywords, such as `population`, go to `load`.
        model: a name, a model file or a `Model`; `sir` by default, or `sirs` for a disease whose immunity wanes.
        disease: such as "influenza" or "measles": its published generation time, delays, immunity and reporting.
        generation_time: (mean, sd) of the days from one infection to the next. A third number is the standard error
            of the mean.
        priors: by name, text such as "LogNormal(log(0.1), 0.2)", a PyMC distribution, or a number to fix it.
        changing: the rates that change by the week; [] for none. By default the transmission rate does, unless
            the series is one short outbreak that a constant rate explains as well, and without a warning.
        joint: infer every parameter with the rest. By default, where transmission changes by the week, the durations
            and the reporting fraction keep their priors unless a stream measures them.
        formula: the terms of a rate or of a stream's reported share, such as "beta ~ mobility + walk()"; or a list.
        covariates: a file or table of dated columns for formulas.
        contacts, contacts_place: who meets whom among the data's `groups`, as in `stratify`.
        schedules: for a rate, its value (or "inferred") from each date on.
        observe: the streams to fit; by default all that the series has and the model observes.
        delay: the reporting delay's mean, or (mean, sd), in days; or the shares reported 0, 1, 2 ... days late, or a
            CSV file of them; or a mapping of those by stream.
        truncation: in the same form, how long a day's reports take to arrive, where the last days are incomplete.
        weekday: whether daily counts have a weekday pattern (True).
        artefacts: whether to look for backlogs, pauses in reporting and leading zeros (True).
        history: earlier seasons, of this or a related signal, for the forecast to learn from; or "us-influenza".
        window: fit only this many last weeks, as a backtest does with 16. The forecast still learns from them all.
        steps: solver steps a day; by default chosen from the rates, then checked.
        draws: draws a chain. Without it the chains run until they converge, with smaller steps after a divergence.
        tune, chains, target_accept: NUTS settings. There are 4 chains, and the others suit the posterior.
        seed: makes the fit repeatable. One is drawn and recorded otherwise.
        cores: threads for the chains.
        progress: whether to show progress on standard error.

    Returns:
        A `Fit`.

    Raises:
        InputError: for data or options that cannot be used. It is raised before anything compiles.

    Examples:
        >>> bayesir.fit(series, priors={"gamma": "LogNormal(log(1/5), 0.2)"}, seed=1).summary()
    """
    given = {
        "model": model,
        "disease": disease,
        "generation_time": generation_time,
        "priors": priors,
        "changing": changing,
        "joint": joint,
        "formula": formula,
        "covariates": covariates,
        "contacts": contacts,
        "contacts_place": contacts_place,
        "schedules": schedules,
        "observe": observe,
        "delay": delay,
        "truncation": truncation,
        "weekday": weekday,
        "artefacts": artefacts,
        "history": history,
        "window": window,
        "steps": steps,
        "draws": draws,
        "tune": tune,
        "chains": chains,
        "target_accept": target_accept,
        "seed": seed,
        "cores": cores,
    }
    study = open_study(source, given | reading)
    return warned(Fit(fit_place(Places(study, one=True), progress=progress)))


def fit_place(places: Places, *, progress: bool = False) -> Result:
    """Fit the one chosen place. Its forecast learns from all the source's places and versions."""
    series, options = places.first(), places.study.options
    (regression,) = places.regressions(prepare(series, options)[0][0].streams[0].signal).values()
    return fit_series(series, options, regression=regression, progress=progress)


def fit_series(
    series: Series, options: Options, *, regression: Regression | None = None, progress: bool = False
) -> Result:
    """Without a `regression`, the forecast learns from this series alone, and from any history among the options."""
    specs, sampler = prepare(series, options, regression=regression, progress=progress)
    if regression is None:
        (regression,) = learn({series.key: series}, specs[0].streams[0].signal, history=options.get("history")).values()
        specs = [replace(spec, regression=regression) for spec in specs]
    if progress:
        for line in (*specs[0].notes, *describe(specs[0].adjustments)):
            log.info(line)
    result = infer(specs, sampler, refine="steps" not in options)
    if result.spec.changing != specs[0].changing and (failed := objections(result)):
        note = f"a constant {result.spec.model.transmission} was tried, and fell short on: {', '.join(failed)}"
        result = infer([replace(specs[0], notes=(*specs[0].notes, note))], sampler, refine="steps" not in options)
    for note in result.spec.notes * progress:
        if note not in specs[0].notes:
            log.info(note)
    # The covariates themselves, since their file may change or move before `compare` fits the model again.
    result.record["options"] = recorded_options({**options, **Covariates(options).until(series, None)})
    return result
