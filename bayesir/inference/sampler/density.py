"""The compiled log density of a setup. The data reach it as arrays, so one compilation serves every fit."""

import math
from typing import Any

import numpy as np

from bayesir.inference.coordinates import Coordinates
from bayesir.inference.observation import FLOOR, WEEKDAY_BASIS, WEEKDAY_SD, Stream
from bayesir.inference.sampler.density_kernel import COMPILED, JOB, PATH, STREAM, log_prior
from bayesir.models.priors import FAMILIES, Prior
from bayesir.ode.cache import compiled
from bayesir.ode.solver import invoke

_ENTRIES = """
import math
import numpy as np
from bayesir.inference.sampler import density_kernel, transport_kernel
from bayesir.ode.native import call, data, entry, integers, shift

@entry("ipppp")
def core(job, x, grad, logs, logp):
    logp[0] = density_kernel.log_density(job, x, grad, logs)
    return 0

@entry("ipppi")
def density(size, x, grad, logp, context):
    return call(integers(context)[0], (integers(context)[1], x, grad, np.empty(2 * size), logp))

@entry("iiiipppp")
def many(context, rows, size, knots, x, grad, logs, logp):
    for row in range(rows):
        where = (shift(x, row * size), shift(grad, row * size), shift(logs, row * knots), shift(logp, row))
        call(integers(context)[0], (integers(context)[1], where[0], where[1], where[2], where[3]))
    return 0

@entry("ipppi")
def transported(size, z, grad, logp, context):
    return transport_kernel.transported(context, size, z, grad, logp)

@entry("iippi")
def copy(size, expanded, z, out, context):
    for i in range(size):
        out[i] = z[i]
    return 0
"""


def entries() -> Any:
    return compiled(_ENTRIES)


def _log_normaliser(prior: Prior) -> float:
    if prior.family not in FAMILIES:
        return 0.0
    low, middle, high = prior.quantile([0.499, 0.5, 0.501])
    unscaled, _ = log_prior.py_func(list(FAMILIES).index(prior.family), middle, *(*prior.arguments, 0, 0)[:2])
    return math.log(0.002 / (high - low)) - unscaled


class Packer:
    """Fills C structures, and keeps alive the arrays that they point to."""

    def __init__(self) -> None:
        self._held: list[np.ndarray] = []

    def address(self, values: Any, dtype: Any = float) -> int:
        self._held.append(np.array(values, dtype=dtype, order="C", ndmin=1))
        return self._held[-1].ctypes.data

    def table(self, dtype: np.dtype, rows: list[dict[str, Any]]) -> int:
        return self.address([tuple(row[name] for name in dtype.names or ()) for row in rows], dtype)


class Density:
    """Log density and gradient at unconstrained points. `address` and `context` are what nutpie would call."""

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates
        self.size = coordinates.size
        self._packer = Packer()
        self._priors: list[Any] = []
        self._names = [*coordinates.setup.priors, *coordinates.setup.fixed]
        self.address = entries().density.address
        self.context = self._packer.address([entries().core.address, self._job()], np.int64)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For points (rows, size): the log density, -inf where there is none, and its gradient."""
        logp, grad, _ = self._evaluate(points)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(np.isfinite(logp + grad.sum(axis=1)), logp, -np.inf), grad

    @property
    def log_constant(self) -> float:
        """What the density drops of each prior's normalisation: needed to compare setups of the same data."""
        setup = self.coordinates.setup
        half = setup.step_degrees / 2
        step = math.lgamma(half + 0.5) - math.lgamma(half) - math.log(2 * half * math.pi) / 2
        return step * len(setup.knots) * len(setup.changing) + sum(map(_log_normaliser, setup.priors.values()))

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The named values at these points."""
        logs = self._evaluate(points)[2]
        return self.coordinates.values(points, logs[:, : len(self.coordinates.gains)])

    def _evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = np.ascontiguousarray(points, dtype=float).reshape(-1, self.size)
        rows, knots = len(points), 2 * len(self.coordinates.gains)
        logp, grad, logs = np.empty(rows), np.empty_like(points), np.empty((rows, knots))
        invoke(entries().many, self.context, rows, self.size, knots, points, grad, logs, logp)
        return logp, grad, logs

    def _job(self) -> int:
        setup, solver, at = self.coordinates.setup, self.coordinates.solver, self._packer.address
        slot, priors = self._names.index, setup.priors.values()
        families = [list(FAMILIES).index(prior.family) if prior.family in FAMILIES else COMPILED for prior in priors]
        arguments = [[*self._arguments(prior), prior.lower, prior.upper] for prior in priors]
        # Those placed anywhere else leave the first compartment.
        first = np.eye(len(setup.model.compartments))[0]
        moves = {name: row - row.sum() * first for name, row in setup.placement.items()}
        earlier = moves.pop("earlier", 0 * first)
        paths = [
            {
                "column": setup.columns.index(name),
                "first": slot(name),
                "volatility": slot(f"volatility_{name}"),
                "offset": self.coordinates.slices[f"{name}_weeks"].start,
                "share": setup.is_share(name),
                "steered": name == self.coordinates.fed_back,
            }
            for name in setup.changing
        ]
        job = {
            "plan": solver.address,
            "scratch": solver.scratch_size,
            "size": self.size,
            "scalars": len(priors),
            "values": len(self._names),
            "families": at(families, np.int64),
            "arguments": at(arguments + [[value, 0, 0, 0] for value in setup.fixed.values()]),
            "sources": at([slot(name) for name in setup.columns], np.int64),
            "scheduled": bool(setup.schedules),
            "keep": at(np.isnan(setup.given)),
            "given": at(np.nan_to_num(setup.given)),
            "placed": len(moves),
            "placement": at(list(moves.values())),
            "slots": at([slot(name) for name in moves], np.int64),
            "earlier": at(earlier),
            "first": slot(str(setup.model.transmission)) if self.coordinates.from_start else -1,
            "population": slot("N"),
            "knots": len(setup.knots),
            "edges": at([*setup.knots, setup.days], np.int64),
            "paths": len(paths),
            "path_table": self._packer.table(PATH, paths),
            "constants": at([setup.step_degrees, WEEKDAY_SD, FLOOR]),
            "basis": at(WEEKDAY_BASIS),
            "weekday": setup.weekday_of(0),
            "streams": len(setup.streams),
            "stream_table": self._packer.table(STREAM, [self._stream(stream) for stream in setup.streams]),
        }
        return self._packer.table(JOB, [job])

    def _arguments(self, prior: Prior) -> tuple[float, ...]:
        if prior.family in FAMILIES:
            return (*prior.arguments, 0, 0)[:2]
        from bayesir.inference.pymc_model import compile_prior

        self._priors.append(compiled := compile_prior(prior, prior.custom))
        return compiled.compiled_logp_func.address, compiled.user_data.ctypes.data

    def _stream(self, stream: Stream) -> dict[str, Any]:
        setup, at = self.coordinates.setup, self._packer.address
        # Each count adds lgamma(count + shape) - lgamma(shape): rows of count, days and how often they occur.
        counted = stream.counts > 0
        added, times = np.unique(np.column_stack([stream.counts, stream.days])[counted], axis=0, return_counts=True)
        lengths, often = np.unique(stream.days[counted], return_counts=True)
        groups = np.vstack([np.column_stack([added, times]), np.column_stack([0 * lengths, lengths, -often])])
        return {
            "level": stream.level,
            "parts": len(stream.of),
            "of": at(stream.of, np.int64),
            "fraction": setup.columns.index(stream.fraction) if stream.fraction else -1,
            "lags": len(stream.delay),
            "delay": at(stream.delay),
            "weekday": self.coordinates.slices[f"weekday_{stream.name}"].start if stream.weekday else -1,
            "complete": at(stream.reported_so_far(setup.days)),
            "size": len(stream.counts),
            "first": at(stream.first, np.int64),
            "last": at(stream.last, np.int64),
            "counts": at(stream.counts),
            "lengths": at(stream.days),
            "dispersion": self._names.index(f"dispersion_{stream.name}"),
            "groups": len(groups),
            "grouped": at(groups.T),
        }
