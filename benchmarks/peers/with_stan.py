"""Stan: one generated program for all the problems, built with the compiler and library that PyStan ships."""

import hashlib
import importlib.util
import subprocess
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy import sparse
from spec import Run

HOME = Path(importlib.util.find_spec("httpstan").origin).parent
MAIN = Path(__file__).with_name("stan_main.cpp")
COMPILER = [
    *("g++", "-std=c++17", "-O3", "-march=native", "-w", f"-I{HOME / 'include'}", "-D_REENTRANT"),
    *("-DBOOST_DISABLE_ASSERTS", "-DSTAN_NO_RANGE_CHECKS", "-D_GLIBCXX_USE_CXX11_ABI=0"),
]
LIBRARIES = [f"-L{HOME / 'lib'}", f"-Wl,-rpath,{HOME / 'lib'}", "-ltbb", "-lpthread"]
FAMILIES = {"LogNormal": "lognormal(", "HalfNormal": "normal(0, "}
# Stan's own columns come before the parameters.
LEAPFROGS, DIVERGENT, OWN_COLUMNS = 4, 5, 7

PROGRAM = """
data {{
  int problem; int K; int W; int P; int T;
  vector[K] lowest; vector[K] highest;
  array[T] int week; array[T] int weekday;
  matrix[7, 6] basis;
  {streams}
}}
parameters {{
  vector<lower=lowest, upper=highest>[K] scalars;
  vector[W] logs;
  vector[P] pattern;
}}
model {{
{blocks}
}}
"""
STREAM = """int size{s}; int a{s}; int b{s}; array[size{s}] int counts{s}; vector[size{s}] length{s};
  vector[a{s}] delay_w{s}; array[a{s}] int delay_v{s}; array[T + 1] int delay_u{s};
  vector[b{s}] period_w{s}; array[b{s}] int period_v{s}; array[size{s} + 1] int period_u{s};"""


def program(specs):
    slots = range(max(len(spec.streams) for spec in specs.values()))
    blocks = [
        "\n    ".join([f"  if (problem == {number}) {{", *_block(spec)]) + "\n  }"
        for number, spec in enumerate(specs.values())
    ]
    return PROGRAM.format(streams="\n  ".join(STREAM.format(s=s) for s in slots), blocks="\n".join(blocks))


def _block(spec):
    lines = [f"real p_{name} = scalars[{i + 1}];" for i, name in enumerate(spec.priors)]
    for name, (family, arguments, *_) in spec.priors.items():
        if family != "Uniform":
            opening = FAMILIES.get(family, f"{family.lower()}(")
            lines.append(f"p_{name} ~ {opening}{', '.join(repr(float(a)) for a in arguments)});")
    lines += [f"real x{i} = {text};" for i, text in enumerate(spec.initial)]
    lines += [f"real c{j} = {text};" for j, text in enumerate(spec.coefficients) if "p_" in text]
    lines += [f"vector[T] latent{s};" for s in range(len(spec.streams))]
    for name, where in spec.walks.items():
        first, count = where.start - len(spec.priors), where.stop - where.start
        volatility = _value(spec, f"volatility_{name}")
        lines += [
            f"vector[{count + 1}] log_{name} = append_row(log(p_{name}), segment(logs, {first + 1}, {count}));",
            f"vector[{count + 1}] path_{name} = exp(log_{name});",
            f"log_{name}[2:] ~ student_t({spec.step_degrees}, log_{name}[:{count}], {volatility});",
        ]
    return [*lines, f"pattern ~ normal(0, {spec.weekday_sd});", *_solve(spec), *_observe(spec)]


def _value(spec, name):
    return f"p_{name}" if name in spec.priors else repr(float(spec.fixed[name]))


def _solve(spec):
    states, step, declared = len(spec.initial), [], set()
    for name, text in spec.rk4():
        # A fixed rate stays a literal, so that it never enters the autodiff tape.
        coefficient, _, rest = text.partition(" * ")
        if name[0] == "f" and "p_" not in spec.coefficients[int(coefficient[1:])]:
            text = f"{spec.coefficients[int(coefficient[1:])]} * {rest}"
        step.append(f"    {'' if name in declared else 'real '}{name} = {text};")
        declared.add(name)
    step += [f"    x{i} = n{i};" for i in range(states)]
    levels = []
    for s, parts in enumerate(spec.outputs):
        if parts[0] < states:
            levels.append(f"  latent{s}[day] = {' + '.join(f'x{i}' for i in parts)};")
        else:
            step.append(f"    latent{s}[day] = part == 1 ? n{parts[0]} : latent{s}[day] + n{parts[0]};")
    weekly = [f"p_{name} = path_{name}[week[day]];" for name in spec.walks]
    weekly += [f"c{j} = {spec.coefficients[j]};" for j in spec.weekly]
    return [
        "for (day in 1:T) {",
        f"  if (day > 1 && week[day] != week[day - 1]) {{ {' '.join(weekly)} }}",
        f"  for (part in 1:{spec.steps}) {{",
        *step,
        "  }",
        *levels,
        "}",
    ]


def _observe(spec):
    lines, used = [], 0
    for s, stream in enumerate(spec.streams):
        daily = f"csr_matrix_times_vector(T, T, delay_w{s}, delay_v{s}, delay_u{s}, latent{s})"
        fraction = _value(spec, stream.fraction) if stream.fraction else "1.0"
        if stream.weekday:
            lines += [
                f"vector[7] factor{s} = 7 * {fraction} * softmax(basis * segment(pattern, {used + 1}, 6));",
            ]
            daily, used = f"{daily} .* factor{s}[weekday]", used + 6
        elif fraction != "1.0":
            daily = f"{daily} * {fraction}"
        mean = f"csr_matrix_times_vector(size{s}, T, period_w{s}, period_v{s}, period_u{s}, {daily}) + {spec.floor}"
        days = f"length{s}" if np.ndim(stream.lengths) else stream.lengths
        lines.append(f"counts{s} ~ neg_binomial_2({mean}, {days} / {_value(spec, 'dispersion_' + stream.name)});")
    return lines


def _data(spec, number, slots):
    walks = sum(where.stop - where.start for where in spec.walks.values())
    lowest, highest = np.array([prior[2:] for prior in spec.priors.values()]).T
    data = {"problem": number, "K": len(spec.priors), "W": walks, "P": spec.size - len(spec.priors) - walks}
    data |= {"T": spec.days, "lowest": lowest, "highest": highest, "basis": spec.weekday_basis}
    data |= {"week": spec.week + 1, "weekday": spec.weekday + 1}
    days = np.arange(spec.days)
    for s in range(slots):
        # The slots that this problem leaves unused still have to be filled.
        stream = spec.streams[s % len(spec.streams)]
        delay = sum(share * np.eye(spec.days, k=-lag) for lag, share in enumerate(stream.delay))
        delay = sparse.csr_array(delay * stream.complete[:, None])
        period = sparse.csr_array(1.0 * ((stream.first[:, None] <= days) & (days <= stream.last[:, None])))
        data |= {f"size{s}": len(stream.counts), f"a{s}": delay.nnz, f"b{s}": period.nnz, f"counts{s}": stream.counts}
        data[f"length{s}"] = stream.last - stream.first + 1.0
        for name, matrix in (("delay", delay), ("period", period)):
            data |= {f"{name}_w{s}": matrix.data, f"{name}_v{s}": matrix.indices + 1, f"{name}_u{s}": matrix.indptr + 1}
    return data


def _dump(path, values):
    """Write R's dump format."""
    lines = []
    for name, value in values.items():
        array = np.asarray(value)
        text = ", ".join(map(repr, array.ravel(order="F").tolist())).replace("inf", "Inf")
        if array.ndim:
            text = f"c({text})" if array.size else "double(0)"
        lines.append(f"{name} <- " + (f"structure({text}, .Dim = c{array.shape})" if array.ndim > 1 else text))
    path.write_text("\n".join(lines) + "\n")
    return path


def _key(text):
    return hashlib.sha256(repr((text, MAIN.read_text(), COMPILER, version("httpstan"))).encode()).hexdigest()[:12]


def build(text, builds):
    """The executable, and the seconds that its program took to compile when it was built.

    Like CmdStan's main.o, the driver is part of installing Stan, and is not counted.
    """
    driver, folder = builds / f"main-{_key('')}.o", builds / f"stan-{_key(text)}"
    folder.mkdir(parents=True, exist_ok=True)
    if not driver.exists():
        subprocess.run([*COMPILER, "-c", MAIN, "-o", folder / "main.o"], check=True)
        (folder / "main.o").rename(driver)
    if not (folder / "seconds").exists():
        (folder / "peers.stan").write_text(text)
        began = time.perf_counter()
        subprocess.run([HOME / "stanc", "--O1", "--o=peers.cpp", "peers.stan"], check=True, cwd=folder)
        subprocess.run([*COMPILER, "peers.cpp", driver, *LIBRARIES, "-o", "peers"], check=True, cwd=folder)
        (folder / "seconds").write_text(str(time.perf_counter() - began))
    return folder / "peers", float((folder / "seconds").read_text())


class Stan:
    exact = False

    def __init__(self, spec, job):
        self.spec, self.folder = spec, job.scratch
        executable, self.compile_seconds = build(program(job.specs), job.builds)
        slots = max(len(other.streams) for other in job.specs.values())
        data = _data(spec, list(job.specs).index(job.problem), slots)
        self.command = [executable, _dump(self.folder / "data.R", data)]

    def measure(self, points):
        points.tofile(self.folder / "points")
        subprocess.run([*self.command, "density", self.folder / "points", self.folder / "out"], check=True)
        *logp, seconds = np.fromfile(self.folder / "out")
        return np.array(logp), seconds

    def sample(self, setting, starts, tune, draws, accept, seed, limit):
        spec, commands = self.spec, []
        ends = np.cumsum([len(spec.priors), sum(where.stop - where.start for where in spec.walks.values())])
        for chain, start in enumerate(spec.constrain(starts)):
            parts = dict(zip(("scalars", "logs", "pattern"), np.split(start, ends), strict=True))
            files = (_dump(self.folder / f"init{chain}.R", parts), self.folder / f"chain{chain}")
            commands.append([*self.command, setting, *files, *map(str, (tune, draws, accept, seed, chain + 1, limit))])
        began = time.perf_counter()
        codes = [process.wait() for process in [subprocess.Popen(command) for command in commands]]
        seconds = time.perf_counter() - began
        if any(codes):
            raise RuntimeError(f"Stan's chains ended with status {codes}")
        rows = [np.fromfile(command[4]).reshape(-1, OWN_COLUMNS + spec.size) for command in commands]
        columns = (slice(OWN_COLUMNS, None), LEAPFROGS, DIVERGENT)
        return Run(*([chain[:, column] for chain in rows] for column in columns), seconds)
