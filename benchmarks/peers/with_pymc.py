"""PyMC twice: RK4 in `scan`, sampled by nutpie; and `pymc.ode`, which calls Python and so uses PyMC's own NUTS."""

import ctypes
import itertools
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import nutpie
import pyarrow as pa
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pymc.ode import DifferentialEquation
from pytensor.tensor.signal import convolve1d
from spec import Run, best_time, evaluate, expected, function, names, stepper


def build(spec, solve):
    with pm.Model() as model:
        values = {}
        for name, (family, arguments, lower, upper) in spec.priors.items():
            transform = Interval(lower, upper if upper < np.inf else None)
            given = (lower, upper) if family == "Uniform" else arguments
            keywords = {"sigma": given[0]} if family == "HalfNormal" else {}
            values[name] = getattr(pm, family)(name, *given[len(keywords) :], **keywords, default_transform=transform)
        known, paths = spec.fixed | values, {}
        for name, where in spec.walks.items():
            logs = pt.concatenate([pt.log(values[name])[None], pm.Flat(f"{name}_logs", shape=where.stop - where.start)])
            step = pm.StudentT.dist(nu=spec.step_degrees, mu=0, sigma=known[f"volatility_{name}"])
            pm.Potential(f"{name}_walk", pm.logp(step, logs[1:] - logs[:-1]).sum())
            paths[name] = pt.exp(logs)
        daily = solve(spec, values, paths)
        for stream in spec.streams:
            weekday = stream.weekday and pm.Normal(f"weekday_{stream.name}", 0, spec.weekday_sd, shape=6)
            mean = expected(pt, convolve1d, spec, stream, daily, values, weekday)
            shape = stream.lengths / known[f"dispersion_{stream.name}"]
            pm.NegativeBinomial(stream.name, mu=mean, alpha=shape, observed=stream.counts)
    return model


def _doubles(values):
    return [pt.as_tensor(np.float64(value)) if np.isscalar(value) else value for value in values]


def by_scan(spec, values, paths):
    step, states = stepper(spec), len(spec.initial)
    coefficients = _doubles(evaluate(spec.coefficients, values | paths))
    constant = [j for j, text in enumerate(spec.coefficients) if j not in spec.weekly and "p_" in text]

    def advance(*arguments):
        *weekly, state = arguments[: len(spec.weekly) + 1]
        given = dict(zip(spec.weekly + constant, [*weekly, *arguments[len(weekly) + 1 :]], strict=True))
        rates = (given.get(j, c) for j, c in enumerate(coefficients))
        return pt.stack(step(*(state[i] for i in range(states)), *rates))

    rows = pytensor.scan(
        advance,
        sequences=[coefficients[j][spec.week.repeat(spec.steps)] for j in spec.weekly],
        outputs_info=pt.stack(_doubles([*evaluate(spec.initial, values), *[0.0] * spec.totals])),
        non_sequences=[coefficients[j] for j in constant],
        n_steps=spec.days * spec.steps,
        return_updates=False,
    ).reshape((spec.days, spec.steps, states + spec.totals))
    return [rows[:, -1, i] if i < states else rows[:, :, i].sum(axis=1) for i in range(states + spec.totals)]


class Equation(DifferentialEquation):
    """With the gradient as one sum. PyMC builds a sum for each parameter, which is slow to compile."""

    def grad(self, inputs, output_grads):
        total = (self(*inputs, return_sens=True)[1] * output_grads[0][:, :, None]).sum(axis=(0, 1))
        return total[: self.n_states], total[self.n_states :]


def by_ode(spec, values, paths):
    """One call over the whole series, with each week's rate as a parameter and running totals as states."""
    states, count = len(spec.initial), len(spec.initial) + spec.totals
    inferred = [name for name in values if name not in paths and any(f"p_{name}" in c for c in spec.coefficients)]
    weeks = int(spec.week.max()) + 1
    arguments = names("y", states) + names("c", len(spec.coefficients))
    derivatives = function(arguments, spec.derivatives, names("k", count))

    def change(y, t, theta):
        week = pt.as_tensor(spec.week)[pt.clip(pt.floor(t), 0, spec.days - 1).astype(int)]
        now = {name: theta[i] for i, name in enumerate(inferred)}
        now |= {name: theta[len(inferred) + k * weeks + week] for k, name in enumerate(paths)}
        return derivatives(*(y[i] for i in range(states)), *_doubles(evaluate(spec.coefficients, now)))

    equation = Equation(
        change, np.arange(1.0, spec.days + 1), n_states=count, n_theta=len(inferred) + weeks * len(paths)
    )
    initial = pt.stack(_doubles([*evaluate(spec.initial, values), *[0.0] * spec.totals]))
    rows = equation(initial, pt.concatenate([pt.stack([values[name] for name in inferred]), *paths.values()]))
    gains = rows - pt.concatenate([pt.zeros((1, count)), rows[:-1]])
    return [rows[:, i] if i < states else gains[:, i] for i in range(count)]


class Scan:
    exact = False

    def __init__(self, spec, job):
        self.spec, began = spec, time.perf_counter()
        self.compiled = nutpie.compile_pymc_model(build(spec, by_scan), var_names=[])
        self.compile_seconds = time.perf_counter() - began

    def measure(self, points):
        point, gradient, logp = np.empty(self.spec.size), np.empty(self.spec.size), np.empty(1)
        pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (point, gradient, logp)]
        call, context = self.compiled.compiled_logp_func.ctypes, self.compiled.user_data.ctypes.data
        found = []
        for point[:] in points:
            found.append(np.nan if call(len(point), *pointers, context) else logp[0])
        return np.array(found), best_time(lambda: call(len(point), *pointers, context))

    def sample(self, setting, starts, tune, draws, accept, seed, limit):
        waiting, began = itertools.cycle(starts), time.perf_counter()
        sampler = nutpie.sample(
            replace(self.compiled, initial_point_func=lambda seed: next(waiting).copy()),
            **{"chains": len(starts), "cores": len(starts), "tune": tune, "draws": draws, "seed": seed},
            **{"target_accept": accept, "adaptation": setting, "store_unconstrained": True},
            **{"progress_bar": False, "return_raw_trace": True, "blocking": False},
        )
        try:
            trace = sampler.wait(timeout=limit)
        except TimeoutError:
            trace = sampler.abort()
        seconds = time.perf_counter() - began
        chains = trace.get_arrow_trace()[1]
        free = [pa.array(chain.column("unconstrained_draw")).flatten().to_numpy(False) for chain in chains]
        counts = (
            [pa.array(chain.column(name)).to_numpy(False) for chain in chains] for name in ("n_steps", "diverging")
        )
        return Run([self.spec.constrain(x.reshape(-1, self.spec.size)) for x in free], *counts, seconds)


class Ode:
    # Its solver is adaptive, so it is checked against bayesir at a finer step.
    exact = True

    def __init__(self, spec, job):
        self.spec, began = spec, time.perf_counter()
        self.model = build(spec, by_ode)
        self.names = [variable.name for variable in self.model.value_vars]
        self.shapes = [variable.type.shape for variable in self.model.value_vars]
        self.density = self.model.logp_dlogp_function(ravel_inputs=True, initial_point=self._named(job.starts[0]))
        self.density.set_extra_values({})
        self.density._pytensor_function(job.starts[0])
        self.compile_seconds = time.perf_counter() - began

    def _named(self, x):
        parts = np.split(x, np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes])[:-1])
        return {name: part.reshape(shape) for name, part, shape in zip(self.names, parts, self.shapes, strict=True)}

    def measure(self, points):
        call, logp, times = self.density._pytensor_function, [], []
        for point in points:
            began = time.perf_counter()
            logp.append(float(call(point)[0]))
            times.append(time.perf_counter() - began)
        return np.array(logp), min(times) if min(times) > 0.1 else best_time(lambda: call(points[0]))

    def sample(self, setting, starts, tune, draws, accept, seed, limit):
        rows = [[] for _ in starts]
        constrained = [self._named(x) for x in self.spec.constrain(starts)]
        initial = [{rv.name: x for rv, x in zip(self.model.free_RVs, c.values(), strict=True)} for c in constrained]

        def record(trace, draw):
            free = np.concatenate([np.ravel(draw.point[name]) for name in self.names])
            rows[draw.chain].append([draw.stats[0]["tree_size"], draw.stats[0]["diverging"], *free])
            times.append(time.perf_counter())
            if times[-1] - times[0] > limit:
                raise _OutOfTime

        times = []
        with self.model, suppress(_OutOfTime):
            pm.sample(
                **{"chains": len(starts), "cores": len(starts), "tune": tune, "draws": draws, "random_seed": seed},
                **{"nuts_sampler": "pymc", "init": "adapt_full" if setting == "dense" else "adapt_diag"},
                **{"target_accept": accept, "initvals": initial, "callback": record, "mp_ctx": "fork"},
                **{"progressbar": False, "compute_convergence_checks": False},
            )
        # The clock starts at the first iteration's end: before that, `sample` compiles the model once more.
        tables = [np.array(chain, dtype=float).reshape(-1, self.spec.size + 2) for chain in rows]
        vectors = [self.spec.constrain(table[:, 2:]) for table in tables]
        return Run(vectors, [t[:, 0] for t in tables], [t[:, 1] for t in tables], times[-1] - times[0])


class _OutOfTime(Exception):
    pass
