"""Convergence, time and predictive coverage of the worked studies, with default settings and several seeds.

Usage: python benchmarks/studies.py [SEEDS [STUDY ...]], such as: python benchmarks/studies.py 1,2,3 texas
"""

import sys
import time
from pathlib import Path

import numpy as np

import bayesir

FITS = Path(__file__).resolve().parents[1] / "fits"
SEEDS = [int(seed) for seed in (sys.argv[1] if len(sys.argv) > 1 else "1,2,3").split(",")]
STUDIES = sys.argv[2:] or sorted(path.stem for path in FITS.glob("*.toml"))


def coverage(fit):
    """For each stream, the share of its observations inside the 90% posterior-predictive band."""
    posterior = fit.result.posterior.thin(1000)
    replicates = posterior.replicates(np.random.default_rng(0))
    bands = {name: np.quantile(draws, [0.05, 0.95], axis=0) for name, draws in replicates.items()}
    return [((bands[s.name][0] <= s.counts) & (s.counts <= bands[s.name][1])).mean() for s in posterior.spec.streams]


print("| study | most R-hat | least ESS | divergences | most seconds | inside the 90% band |\n" + "|---" * 6 + "|")
for study in STUDIES:
    rows, held = [], []
    for seed in SEEDS:
        began = time.perf_counter()
        fit = bayesir.fit(FITS / f"{study}.toml", seed=seed, progress=False)
        seconds, summary = time.perf_counter() - began, fit.summary()
        divergences = int(fit.idata.sample_stats["diverging"].sum())
        rows.append([summary["r_hat"].max(), summary["ess_bulk"].min(), divergences, seconds])
        held += coverage(fit)
    most, least = np.max(rows, axis=0), np.min(rows, axis=0)
    print(
        f"| {study} | {most[0]:.3f} | {least[1]:,.0f} | {most[2]:.0f} | {most[3]:.0f} "
        f"| {min(held):.0%} to {max(held):.0%} |",
        flush=True,
    )
