"""`Fit.idata`: the stored draws, with all that ArviZ and PyMC's own functions expect beside them."""

import numpy as np
import xarray as xr

from bayesir.inference.pymc.variables import free_variables
from bayesir.inference.start import starts
from bayesir.posterior.checks.evidence import evidence
from bayesir.posterior.result import Result
from bayesir.posterior.storage.datasets import Arrays, by_signal, stored_groups, variable_name


def all_groups(result: Result) -> dict[str, xr.Dataset]:
    """With the log likelihood, predictive draws, and the PyMC model's own variables beside the parameters."""
    spec, posterior, groups = result.spec, result.posterior, stored_groups(result)
    coordinates, _ = starts(spec, from_start=False)
    for group, draws in (("posterior", result.draws), ("prior", result.prior)):
        for name, values in free_variables(coordinates, draws).items():
            axes = ("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(values.ndim - 2)))
            groups[group][variable_name(name)] = axes, values
    chains, expected = len(result.statistics["diverging"]), posterior.expected()

    def counted(replicates: Arrays) -> Arrays:
        return {s.name: s.likelihood.counted(replicates[s.name], s.sizes) for s in spec.streams}

    return groups | {
        "log_likelihood": by_signal(spec, posterior.log_likelihood(expected), chains),
        "posterior_predictive": by_signal(
            spec, counted(posterior.replicates(np.random.default_rng(0), expected)), chains
        ),
        "prior_predictive": by_signal(spec, counted(evidence(result).prior_replicates), 1),
    }
