"""Remedies that depend on what a fit has already tried, and their wording for Python callers."""

import re

from bayesir.posterior.checks.verdict import listed
from bayesir.posterior.result import Result

# A flag, with the number or parameter that follows it.
_FLAG = re.compile(r"--([a-z][a-z-]*)(?: (\d[\d.]*\d|\d|(?<=--changing )\w+))?( (?=--))?")
_KEYWORDS = {"prior": "priors=", "set": "priors=", "init": "priors=", "constant": "changing=[]"}
# A shorter window would leave too little to learn a weekly rate from.
_ROOM_TO_SHORTEN = 42


def in_python(text: str) -> str:
    """Advice that names flags, with the keywords of `bayesir.fit` in their place."""

    def keyword(match: re.Match[str]) -> str:
        flag, value, joined = match.groups()
        if flag.startswith("no-"):
            written = f"{flag.removeprefix('no-')}=False"
        else:
            written = _KEYWORDS.get(flag, f"{flag.replace('-', '_')}=")
            written += "" if value is None else f'["{value}"]' if flag == "changing" else value
        return written + ", " * bool(joined)

    return _FLAG.sub(keyword, text)


def was_given(result: Result, option: str, name: str | None = None) -> bool:
    """Whether the user gave this option, or this name under it."""
    given = result.record.get("options", {}).get(option)
    return given is not None and (name is None or name in given)


def more_freedom(result: Result) -> str:
    """How to let the model follow data that it does not."""
    spec, rate = result.spec, result.spec.model.transmission
    span = spec.days - spec.seeding_days
    if rate in spec.predictors and rate not in (*spec.changing, *spec.schedules):
        return f"The formula for {rate} cannot follow this course: add walk() to it, or a term for what it lacks."
    if rate and rate in spec.priors and rate not in (*spec.changing, *spec.schedules) and span > 7:
        return f"A constant {rate} cannot follow this course: let it change by the week, with --changing {rate}."
    if rate and rate in spec.fixed and rate not in spec.schedules:
        return f"{rate} is fixed: give it a prior instead (--prior)."
    several = len(spec.streams) > 1
    # With one stream, a changing share could not be told from changing transmission.
    shares = [s.fraction for s in spec.streams if s.fraction in spec.priors and s.fraction not in spec.changing]
    ways = [f"let {share} change too (--changing {share})" for share in shares[:1] if several]
    ways += ["fit fewer streams (--observe)"] * several + ["fit a shorter window (--start)"] * (span > _ROOM_TO_SHORTEN)
    ways += ["check the generation time and the delay"]
    return f"See when the residuals drift, as reporting may have changed then. You could {listed(ways, word='or')}."


def longer_run(result: Result) -> str:
    last = (result.record.get("attempts") or [{}])[-1]
    draws = last.get("draws", result.statistics["diverging"].shape[1])
    if draws < 1000:
        return "Leave out --draws, so that the sampler runs as long as it needs."
    return f"Run longer, with --draws {3 * draws} --tune {max(1000, last.get('tune', 0))}."


def smaller_steps(result: Result) -> str:
    tried = max((attempt["target_accept"] for attempt in result.record.get("attempts", ())), default=0.0)
    simpler = "narrow the widest priors (--prior) or simplify the model."
    if tried >= 0.99:
        return f"Smaller steps were tried, and did not help: {simpler}"
    return f"Take smaller steps, with --target-accept 0.99. If divergences remain, {simpler}"
