"""One run of nutpie's NUTS on a compiled density."""

import os
import time
from typing import Any

import numpy as np
import pyarrow as pa

from bayesir.base import compat
from bayesir.errors import InputError
from bayesir.inference.sampler.density import Density, Packer, entries
from bayesir.inference.sampler.transport import Transport

# nutpie's statistics, under the names that ArviZ gives them.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_nuts(
    density: Density,
    transport: Transport,
    *,
    chains: int,
    tune: int,
    draws: int,
    target_accept: float,
    give_up: bool,
    seed: int,
    cores: int,
    progress: bool,
) -> tuple[np.ndarray, dict[str, np.ndarray]] | None:
    """Draws of the transport's z (chains, draws, size), and the sampler's statistics (chains, draws).

    With `give_up`, None if any draw diverges: the run stops as soon as one is seen.
    """
    packer = Packer()

    def initial_point(chain_seed: int) -> np.ndarray:
        # Wider than the posterior is expected to be, so that R-hat can see chains that do not meet.
        rng = np.random.default_rng(chain_seed)
        tries = rng.uniform(-2, 2, (8, density.size)) * 0.5 ** np.arange(8)[:, None]
        logp, _ = density(transport.points(tries))
        return tries[np.argmax(logp > logp.max() - 100 - 2 * density.size)]

    context = transport.context(density, packer)
    model = compat.nutpie_model(
        density.size, entries().transported.address, entries().copy.address, context, initial_point
    )
    import nutpie

    options = {
        "chains": chains,
        "tune": tune,
        "draws": draws,
        "target_accept": target_accept,
    }
    sampler = nutpie.sample(
        model,
        seed=seed,
        cores=min(cores, chains),
        progress_bar=progress,
        return_raw_trace=True,
        blocking=False,
        **options,
    )
    try:
        trace = _wait(sampler, tune if give_up else None)
    except KeyboardInterrupt:
        # Left to itself, nutpie would hand back the draws so far as if they were all.
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise InputError(
            f"the sampler could not start ({error}). Check the priors and fixed values against the data."
        ) from None
    if trace is None:
        return None
    positions, statistics = trace
    z = np.array(
        [pa.array(chain.column("z")).flatten().to_numpy(False).reshape(-1, density.size)[tune:] for chain in positions]
    )
    return z, {
        name: np.array([pa.array(chain.column(own)).to_numpy(False)[tune:] for chain in statistics])
        for name, own in _STATISTICS.items()
    }


def _wait(sampler: Any, watch_from: int | None) -> Any:
    def diverged(trace: Any) -> bool:
        columns = (pa.array(chain.column("diverging")).to_numpy(False) for chain in trace[1])
        return any(column[watch_from:].any() for column in columns)

    began = time.perf_counter()
    while True:
        try:
            trace = sampler.wait(timeout=0.05 + (time.perf_counter() - began) / 8).get_arrow_trace()
        except TimeoutError:
            if watch_from is not None and diverged(sampler.inspect().get_arrow_trace()):
                sampler.cancel()
                return None
        else:
            return None if watch_from is not None and diverged(trace) else trace
