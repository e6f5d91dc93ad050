"""How often the interval for infections averted covers the truth, on simulated epidemics.

    python benchmarks/averted_coverage.py [--replications 200]

Each replication draws a true SIR epidemic from the priors, solves it with SciPy, and reports 42 days of cases with
negative binomial noise. It fits those, and projects 60 days with and without a 40% cut in transmission for 28 days.
The truth is the same pair of runs by SciPy. Every fit counts, converged or not.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp

import bayesir

POPULATION, FITTED, AHEAD, CUT, LENGTH = 100_000, 42, 60, 0.4, 28
# The median, and the standard deviation of the logarithm.
PRIORS = {"beta": (0.3, 0.12), "gamma": (1 / 7, 0.15), "initial_I": (40, 0.3), "dispersion_cases": (0.05, 0.3)}
REPORTING = (20, 20)


def infections(truth, *, cut):
    """True infections on each day."""
    state, daily = np.array([POPULATION - truth["initial_I"], truth["initial_I"]]), []
    for days, factor in ((FITTED, 1), (LENGTH, 1 - cut), (AHEAD - LENGTH, 1)):

        def slope(_, y, beta=truth["beta"] * factor):
            new = beta * y[0] * y[1] / POPULATION
            return [-new, new - truth["gamma"] * y[1]]

        path = solve_ivp(slope, (0, days), state, "DOP853", np.arange(days + 1), rtol=1e-10, atol=1e-10).y
        state, daily = path[:, -1], [*daily, *-np.diff(path[0])]
    return np.array(daily)


def replicate(seed):
    rng = np.random.default_rng(seed)
    truth = {name: rng.lognormal(np.log(median), spread) for name, (median, spread) in PRIORS.items()}
    baseline, shape = infections(truth, cut=0), 1 / truth["dispersion_cases"]
    cases = rng.negative_binomial(shape, shape / (shape + rng.beta(*REPORTING) * baseline[:FITTED]))
    series = bayesir.Series(
        pd.DataFrame({"date": pd.date_range("2021-01-01", periods=FITTED), "cases": cases}), POPULATION
    )
    priors = {name: f"LogNormal(log({median}), {spread})" for name, (median, spread) in PRIORS.items()}
    priors |= {"reporting": f"Beta{REPORTING}", "initial_R": 0}
    plain = {"changing": [], "delay": 0, "weekday": False, "artefacts": False}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        fit = bayesir.fit(series, "sir", priors=priors, **plain, seed=seed, cores=1, progress=False)
    measure = bayesir.interventions.lockdown(reduce=CUT, days=LENGTH)
    draws = fit.forecast(AHEAD, scenarios=measure, projection=True, draws=999).outcome_samples(scenario="lockdown")
    true = baseline.sum() - infections(truth, cut=CUT).sum()
    return np.mean(draws["infections_averted"] < true), fit.converged


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=200)
    count, began = parser.parse_args().replications, time.process_time()
    ranks, converged = np.array([replicate(seed) for seed in range(count)]).T
    print(f"{count} replications, {converged.sum():.0f} converged, {time.process_time() - began:.0f} CPU seconds")
    for level in (0.5, 0.9):
        covered = int(np.sum(np.abs(ranks - 0.5) <= level / 2))
        low, high = stats.binomtest(covered, count).proportion_ci()
        print(f"the {level:.0%} interval covers {covered} ({covered / count:.1%}; 95% limits {low:.1%} to {high:.1%})")
    print(f"uniformity of the truth's rank: Kolmogorov-Smirnov p = {stats.kstest(ranks, 'uniform').pvalue:.2f}")


if __name__ == "__main__":
    main()
