"""NumPyro: RK4 in `lax.scan`, in double precision, with a thread for each chain."""

import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from numpyro.infer.hmc import hmc
from numpyro.infer.util import potential_energy
from spec import Run, best_time, evaluate, expected, stepper

numpyro.enable_x64()
# Each chain then computes on the thread that calls it, and not in one shared queue.
jax.config.update("jax_cpu_enable_async_dispatch", False)
# Iterations in one compiled call. The clock is read between calls.
CHUNK = 5


def model(spec):
    values = {}
    for name, (family, arguments, lower, upper) in spec.priors.items():
        limits = dist.constraints.interval(lower, upper) if upper < np.inf else dist.constraints.greater_than(lower)
        values[name] = numpyro.sample(name, dist.ImproperUniform(limits, (), ()))
        if family != "Uniform":
            numpyro.factor(f"{name}_prior", getattr(dist, family)(*arguments).log_prob(values[name]))
    known, paths = spec.fixed | values, {}
    for name, where in spec.walks.items():
        later = numpyro.sample(f"{name}_logs", dist.ImproperUniform(dist.constraints.real, (), (_length(where),)))
        logs = jnp.append(jnp.log(values[name]), later)
        step = dist.StudentT(spec.step_degrees, 0.0, known[f"volatility_{name}"])
        numpyro.factor(f"{name}_walk", step.log_prob(jnp.diff(logs)).sum())
        paths[name] = jnp.exp(logs)[spec.week.repeat(spec.steps)]
    daily = solve(spec, evaluate(spec.initial, values), evaluate(spec.coefficients, values | paths))
    for stream in spec.streams:
        weekday = stream.weekday and numpyro.sample(
            f"weekday_{stream.name}", dist.Normal(jnp.zeros(6), spec.weekday_sd)
        )
        mean = expected(jnp, jnp.convolve, spec, stream, daily, values, weekday)
        shape = stream.lengths / known[f"dispersion_{stream.name}"]
        numpyro.factor(stream.name, negative_binomial(stream.counts, mean, shape).sum())


def negative_binomial(counts, mean, shape):
    """Without its constant. NumPyro's own goes through `betaln`, which costs more than the rest of the model."""
    ways = gammaln(counts + shape) - gammaln(shape) + shape * jnp.log(shape)
    return ways + counts * jnp.log(mean) - (counts + shape) * jnp.log(mean + shape)


def solve(spec, initial, coefficients):
    step, states = stepper(spec), len(initial)

    def advance(state, weekly):
        after = step(*state, *(weekly.get(j, c) for j, c in enumerate(coefficients)))
        return after[:states], {i: after[i] for parts in spec.outputs for i in parts}

    weekly = {j: coefficients[j] for j in spec.weekly}
    # Recomputing a step in the reverse pass is cheaper than storing each of its intermediate values.
    advance = jax.checkpoint(advance, prevent_cse=False)
    _, rows = jax.lax.scan(advance, [jnp.float64(x) for x in initial], weekly, length=spec.days * spec.steps)
    rows = {i: row.reshape(spec.days, spec.steps) for i, row in rows.items()}
    return {i: row[:, -1] if i < states else row.sum(axis=1) for i, row in rows.items()}


def _length(where):
    return where.stop - where.start


class NumPyro:
    exact = False
    # It compiles the model together with each sampler.
    compile_seconds = 0.0

    def __init__(self, spec, job):
        self.spec = spec
        sites = {name: i for i, name in enumerate(spec.priors)}
        sites |= {f"{name}_logs": where for name, where in spec.walks.items()}
        sites |= {f"weekday_{s.name}": s.weekday for s in spec.streams if s.weekday}
        self.potential = lambda x: potential_energy(model, (spec,), {}, {name: x[at] for name, at in sites.items()})

    def measure(self, points):
        repeats = 25
        many = jax.jit(lambda rows: jax.lax.map(jax.value_and_grad(self.potential), rows))
        rows = jnp.array(np.tile(points, (repeats, 1)))
        logp = -np.array(many(rows)[0][: len(points)])
        return logp, best_time(lambda: jax.block_until_ready(many(rows))) / len(rows)

    def sample(self, setting, starts, tune, draws, accept, seed, limit):
        began = time.perf_counter()
        initialise, transition = hmc(self.potential, algo="NUTS")
        options = {"num_warmup": tune, "dense_mass": setting == "dense", "target_accept_prob": accept}
        first = jax.jit(lambda x, key: initialise(x, rng_key=key, trajectory_length=None, **options))
        states = [
            first(x, key) for x, key in zip(starts, jax.random.split(jax.random.key(seed), len(starts)), strict=True)
        ]

        def iterate(state, _):
            state = transition(state)
            return state, (state.z, state.num_steps, state.diverging)

        chunk = jax.jit(lambda state: jax.lax.scan(iterate, state, length=CHUNK)).lower(states[0]).compile()
        compiled = time.perf_counter()

        def chain(state):
            rows = []
            while len(rows) * CHUNK < tune + draws and time.perf_counter() - compiled < limit:
                state, row = chunk(state)
                rows.append([np.asarray(column) for column in row])
            return [np.concatenate(column) for column in zip(*rows, strict=True)]

        with ThreadPoolExecutor(len(states)) as pool:
            free, leapfrogs, diverging = zip(*pool.map(chain, states), strict=True)
        seconds = time.perf_counter() - compiled
        return Run([self.spec.constrain(x) for x in free], leapfrogs, diverging, seconds, compiled - began)
