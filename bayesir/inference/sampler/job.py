"""A setup laid out as the tables that `density_kernel` reads."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from bayesir.inference.coordinates import Coordinates, unit_of
from bayesir.inference.observation import FLOOR, Stream
from bayesir.inference.predictor import Predictor
from bayesir.inference.sampler import prior_kernel
from bayesir.inference.sampler.density_kernel import JOB
from bayesir.inference.sampler.likelihood_source import likelihood_source
from bayesir.inference.sampler.predictor_kernel import PENALTY, PREDICTOR
from bayesir.inference.sampler.stream_kernel import STREAM, TAPS
from bayesir.inference.terms import Frame, Part, Penalty
from bayesir.inference.unknowns import WEEKDAY_BASIS, linked
from bayesir.models.priors import FAMILIES, Prior
from bayesir.ode.cache import compiled

Row = dict[str, int]
_LINKS = {"identity": prior_kernel.IDENTITY, "log": prior_kernel.LOG, "logit": prior_kernel.LOGIT}


class Packer:
    """Fills C structures, and keeps alive the arrays that they point to."""

    def __init__(self) -> None:
        self._held: list[np.ndarray] = []

    def address(self, values: ArrayLike, dtype: DTypeLike = float) -> int:
        self._held.append(np.array(values, dtype=dtype, order="C", ndmin=1))
        return self._held[-1].ctypes.data

    def table(self, dtype: np.dtype, rows: Sequence[Row]) -> int:
        return self.address([tuple(row[name] for name in dtype.names or ()) for row in rows], dtype)


class Job(Packer):
    """`record` is the address of the `JOB`, for as long as this object lives."""

    def __init__(self, coordinates: Coordinates) -> None:
        super().__init__()
        self.coordinates, self.setup = coordinates, coordinates.setup
        self._compiled_priors: list[object] = []
        self._predictors: list[Row] = []
        job = self._slots()
        job |= self._columns()
        self._multipliers = [self._predictor(self.setup.predictors.get(s.signal), s.group) for s in self.setup.streams]
        penalties = [self._penalty(penalty) for penalty in self.setup.penalties]
        job |= {"penalties": len(penalties), "penalty_table": self.table(PENALTY, penalties)}
        job |= {"predictors": len(self._predictors), "predictor_table": self.table(PREDICTOR, self._predictors)}
        job |= self._memory() | self._start()
        streams = [self._stream(index, job) for index in range(len(self.setup.streams))]
        self.record = self.table(JOB, [job | {"streams": len(streams), "stream_table": self.table(STREAM, streams)}])

    def _integers(self, values: ArrayLike) -> int:
        return self.address(values, np.int64)

    def _slots(self) -> Row:
        """Number each unknown's values. A weekday pattern has seven slots for its six coordinates."""
        setup, coordinates = self.setup, self.coordinates
        patterns = [name for name in coordinates.free if setup.unknowns[name].axis == "weekday"]
        free = coordinates.size - 6 * len(patterns)
        self._first_fixed, self._fixed = free + 7 * len(patterns), list[tuple[float, float]]()
        self._slot = coordinates.where | {name: free + 7 * k + np.arange(7) for k, name in enumerate(patterns)}
        for name, value in setup.fixed.items():
            first = self._constant(value, float(linked(setup.unknowns[name].link, np.array(value))))
            self._slot[name] = np.concatenate([[first], self._slot.get(name, np.arange(0))])
        self._one = self._constant(1.0)
        steered = [slot for name in coordinates.steered for slot in self._slot[name]]
        priors = setup.priors.values()
        families = [list(FAMILIES).index(p.family) if p.family in FAMILIES else prior_kernel.COMPILED for p in priors]
        return {
            "size": coordinates.size,
            "scalars": len(priors),
            "families": self._integers(families),
            "arguments": self.address([[*self._arguments(p), p.lower, p.upper, unit_of(p)] for p in priors]),
            "links": self._integers([_LINKS[setup.unknowns[name].link] for name in setup.priors]),
            "is_steered": self._integers([coordinates.from_start and n in coordinates.steered for n in setup.priors]),
            "free": free,
            "patterns": len(patterns),
            "basis": self.address(WEEKDAY_BASIS),
            "steered": len(steered),
            "steered_slots": self._integers(steered),
        }

    def _constant(self, value: float, along: float = 0.0) -> int:
        self._fixed.append((value, along))
        return self._first_fixed + len(self._fixed) - 1

    def _arguments(self, prior: Prior) -> tuple[float, ...]:
        if prior.family in FAMILIES:
            return (*prior.arguments, 0, 0)[:2]
        from bayesir.inference.pymc_model import compile_prior

        self._compiled_priors.append(own := compile_prior(prior, prior.custom))
        return own.compiled_logp_func.address, own.user_data.ctypes.data

    def _columns(self) -> Row:
        """The solver multiplies a steered column by its baseline, so here that column is only the other terms."""
        setup, sources = self.setup, []
        for group in setup.groups:
            for name in setup.columns:
                predictor = setup.predictors.get(name)
                if name == setup.model.transmission and self.coordinates.steered:
                    predictor, slot = predictor and predictor.without_level(), self._one
                else:
                    slot = int(self._slot[setup.source(name, group)][0])
                sources.append(~self._predictor(predictor, group) if predictor and predictor.terms else slot)
        return {
            "sources": self._integers(sources),
            "scheduled": bool(setup.schedules),
            "keep": self.address(np.isnan(setup.given)),
            "given": self.address(np.nan_to_num(setup.given)),
        }

    def _cells(self, parts: Sequence[Part], rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The slots and weights (rows, width), with as few cells of no weight as the fullest row allows."""
        slots = np.reshape([self._slot[each.name][each.index] for each in parts], (len(parts), rows)).T
        weights = np.reshape([each.weight for each in parts], (len(parts), rows)).T
        order = np.argsort(weights == 0, axis=1, kind="stable")[:, : np.count_nonzero(weights, axis=1).max(initial=0)]
        return np.take_along_axis(slots, order, axis=1), np.take_along_axis(weights, order, axis=1)

    def _predictor(self, predictor: Predictor | None, group: str | None) -> int:
        """Add it to the table, and return its number. None gives a factor of 1."""
        predictor = predictor or Predictor(Frame("", "", "log", self.setup), ())
        rows, row_of = predictor.distinct_days(np.arange(self.setup.days), group)
        slots, weights = self._cells(predictor.parts(rows, group), len(rows))
        transitions = predictor.transitions(group)
        self._predictors.append(
            {
                "rows": len(rows),
                "width": slots.shape[1],
                "slots": self._integers(slots),
                "weights": self.address(weights),
                "offsets": self.address(predictor.offset(rows, group)),
                "link": _LINKS[predictor.frame.link],
                "row_of": self._integers(row_of),
                "out": sum(each["rows"] for each in self._predictors),
                "transitions": len(transitions),
                "moving": self._integers([[self._slot[t.size][0], self._slot[t.shift][0]] for t in transitions]),
                "timing": self.address([[each.day, each.width] for each in transitions]),
            }
        )
        return len(self._predictors) - 1

    def _penalty(self, penalty: Penalty) -> Row:
        slots, weights = self._cells(penalty.parts, penalty.rows)
        return {
            "rows": penalty.rows,
            "width": slots.shape[1],
            "slots": self._integers(slots),
            "weights": self.address(weights),
            "scale": self._slot[penalty.scale][0] if isinstance(penalty.scale, str) else self._constant(penalty.scale),
            "degrees": self.address(penalty.degrees),
        }

    def _memory(self) -> Row:
        solver, slots = self.coordinates.solver, self._first_fixed + len(self._fixed)
        states, flows, _, theta, _ = (int(np.prod(shape)) for shape in solver.shapes[1])
        ends = np.cumsum([2 * slots, sum(each["rows"] for each in self._predictors), theta, states, flows])
        own = max(len(stream.own_unknowns) for stream in self.setup.streams) + 1
        own += 2 * (max(len(stream.delay) for stream in self.setup.streams) + TAPS)
        return dict(zip(("outs", "theta", "states", "flows", "back"), map(int, ends), strict=True)) | {
            "slots": slots,
            "fixed": self.address(self._fixed),
            "work": (3 + solver.groups) * solver.days + own,
            "scratch": solver.scratch_size,
            "plan": solver.address,
            "solve": solver.functions.solve.address,
            "adjoint": solver.functions.adjoint.address,
        }

    def _start(self) -> Row:
        """Each cell of `placement` is a place among the states and a slot, whose value times `amounts` goes there."""
        setup, cells, amounts, earlier = self.setup, [], [], []
        for index, group in enumerate(setup.groups):
            moves, before = setup.moves(group)
            earlier.append(before)
            for name, row in moves.items():
                cells += [(index * (setup.days + 1) * len(row) + i, self._slot[name][0]) for i in np.flatnonzero(row)]
                amounts += list(row[row != 0])
        return {
            "placed": len(cells),
            "placement": self._integers(cells),
            "amounts": self.address(amounts),
            "earlier": self.address(earlier),
            "populations": self.address([setup.fixed[setup.source("N", group)] for group in setup.groups]),
        }

    def _stream(self, index: int, job: Row) -> Row:
        setup, system = self.setup, self.coordinates.solver.system
        stream, days, width = setup.streams[index], setup.days, len(setup.columns)
        members, stride = np.array(setup.members(stream)), len(system.states if stream.level else system.flows)
        # A level is the state as each day ends.
        starts = (
            job["states"] + (members * (days + 1) + 1) * stride
            if stream.level
            else job["flows"] + members * days * stride
        )
        column = job["theta"] + members * days * width + setup.columns.index(stream.fraction or "reporting")
        delay = np.pad(stream.delay, (0, -len(stream.delay) % TAPS))
        return self._likelihood(stream) | {
            "members": len(members),
            "starts": self._integers(starts),
            "stride": stride,
            "parts": len(stream.of),
            "of": self._integers(stream.of),
            "fractions": self._integers(column if stream.fraction else 0 * members + self._one),
            "width": width if stream.fraction else 0,
            "lags": len(delay),
            "delay": self.address(delay),
            "complete": self.address(stream.reported_so_far(days)),
            "predictor": job["predictor_table"] + self._multipliers[index] * PREDICTOR.itemsize,
            "size": len(stream.counts),
            "first": self._integers(stream.first),
            "last": self._integers(stream.last),
            "weights": self.address(stream.weights(stream.days)),
            "floor": self.address(FLOOR),
        }

    def _likelihood(self, stream: Stream) -> Row:
        """The tuned negative binomial takes the observations up to the first whose completeness is in doubt."""
        likelihood, size = stream.likelihood, len(stream.counts)
        tuned = int(np.append(stream.completeness_sd > 0, True).argmax()) if stream.noise == "negative-binomial" else 0
        counts, days = stream.counts[:tuned], stream.sizes[:tuned]
        # Each count adds lgamma(count + shape) - lgamma(shape): rows of count, days and how often they occur.
        added, times = np.unique(np.column_stack([counts, days])[counts > 0], axis=0, return_counts=True)
        lengths, often = np.unique(days[counts > 0], return_counts=True)
        groups = np.vstack([np.column_stack([added, times]), np.column_stack([0 * lengths, lengths, -often])])
        rest = np.array([likelihood.counted(stream.counts, stream.sizes), stream.sizes, stream.completeness_sd**2])
        return {
            "tuned": tuned,
            "counts": self.address(counts),
            "lengths": self.address(days),
            "groups": len(groups),
            "grouped": self.address(groups.T),
            "likelihood": compiled(likelihood_source(likelihood)).terms.address if tuned < size else 0,
            "rest": self.address(rest[:, tuned:]),
            "unknowns": len(stream.own_unknowns),
            "slots": self._integers([self._slot[name][0] for name in stream.own_unknowns.values()]),
        }
