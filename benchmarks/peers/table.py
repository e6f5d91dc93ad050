"""From the workers' rows to the figures that are compared, and their Markdown."""

import numpy as np
from scipy import stats
from spec import CHAINS

COLUMNS = (
    *("problem", "sampler", "gradient, µs", "steps a draw", "least ESS", "R-hat", "seconds", "least ESS a second"),
    *("converged after, s", "with compiling, s", "peak MB", "same posterior", "note"),
)


def summarise(row, reference):
    """Add the headline figures. ESS a second is that of the best attempt; the time to converge counts them all."""
    attempts = row.get("attempts", [])
    judged = [attempt for attempt in attempts if "ess" in attempt]
    if judged:
        best = max(judged, key=lambda attempt: attempt["ess"] / attempt["seconds"])
        row |= {name: best[name] for name in ("ess", "r_hat", "seconds", "leapfrogs")}
        row["ess_per_second"] = best["ess"] / best["seconds"]
        if reference is not None:
            row["agreement"] = agreement(max(judged, key=lambda attempt: attempt["ess"]), reference["attempts"][0])
    elif attempts:
        row |= {"seconds": attempts[0]["seconds"], "leapfrogs": attempts[0].get("leapfrogs")}
        row["ess_per_second_bound"] = max(sum(attempts[0]["iterations"]), CHAINS) / attempts[0]["seconds"]
    elif "gradient" in row:
        row["ess_per_second_bound"] = CHAINS / row["gradient"]
    if attempts and attempts[-1]["converged"]:
        row["converged_seconds"] = sum(attempt["seconds"] for attempt in attempts)
        compiling = row["compile_seconds"] + sum(attempt["compile_seconds"] for attempt in attempts)
        row["converged_seconds_with_compiling"] = row["converged_seconds"] + compiling
    return row


def agreement(peer, own):
    """The largest gap between means, in Monte Carlo errors and in posterior sds, and the range of the sds' ratio."""
    gap = np.abs(np.subtract(peer["mean"], own["mean"]))
    z, ratios = float((gap / np.hypot(peer["mcse"], own["mcse"])).max()), np.divide(peer["sd"], own["sd"])
    # Equal posteriors fail each part about once in a thousand, less often for normal tails.
    allowed = stats.norm.isf(0.0005 / len(gap))
    same = z < allowed and np.abs(np.log(ratios)).max() < 2 * allowed / np.sqrt(max(min(peer["ess"], own["ess"]), 1))
    mixed = peer["ess"] >= 100 and peer["r_hat"] <= 1.05
    return {
        "verdict": ("yes" if same else "NO") if mixed else "cannot tell",
        "z": z,
        "sds": float((gap / own["sd"]).max()),
        "sd_ratios": [float(ratios.min()), float(ratios.max())],
    }


def figure(value):
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def note(row):
    if "error" in row:
        return row["error"]
    if not row["attempts"]:
        return f"out of time: its warm-up cannot fit in {row['limit']:g} s"
    last, notes = row["attempts"][-1], []
    if not last["finished"]:
        done = min(last["iterations"])
        where = (
            f"{done} of {last['tune']} warm-up iterations" if done < last["tune"] else f"{done - last['tune']} draws"
        )
        notes.append(f"out of time after {where} a chain")
    if last.get("divergences"):
        notes.append(f"{last['divergences']} divergences")
    if len(row["attempts"]) > 1:
        notes.append(f"{len(row['attempts'])} runs")
    return "; ".join(notes)


def line(row):
    bound, same = row.get("ess_per_second_bound"), row.get("agreement")
    cells = (
        row["problem"],
        row["peer"] + ("" if row["peer"] == "bayesir" else f", {row['setting']}"),
        figure(row["gradient"] * 1e6 if "gradient" in row else None),
        figure(row.get("leapfrogs")),
        figure(row.get("ess")),
        f"{row['r_hat']:.3f}" if "r_hat" in row else "",
        figure(row.get("seconds")),
        f"< {figure(bound)}" if bound else figure(row.get("ess_per_second")),
        figure(row.get("converged_seconds")) or "no",
        figure(row.get("converged_seconds_with_compiling")),
        figure(row.get("megabytes")),
        f"{same['verdict']} ({same['sds']:.2f} sd)" if same else "",
        note(row),
    )
    return _cells(cells)


def header():
    return "\n".join([_cells(COLUMNS), _cells(["---"] * len(COLUMNS))])


def _cells(cells):
    return f"| {' | '.join(cells)} |"


def ending(rows):
    lines = [""]
    for own in (row for row in rows if row["peer"] == "bayesir" and "ess_per_second" in row):
        peers = [row for row in rows if row["problem"] == own["problem"] and row is not own]
        if measured := [row for row in peers if "ess_per_second" in row]:
            best = max(measured, key=lambda row: row["ess_per_second"])
            caveat = "" if "converged_seconds" in best else ", which did not converge"
            lines.append(
                f"- {own['problem']}: bayesir's least ESS a second is "
                f"{figure(own['ess_per_second'] / best['ess_per_second'])} times that of the best peer measured "
                f"({best['peer']}, {best['setting']}{caveat})."
            )
    for exact, solver in ((False, "RK4"), (True, "pymc.ode")):
        errors = [
            row["density_error"] for row in rows if "density_error" in row and (row["peer"] == "pymc.ode") == exact
        ]
        if errors:
            lines.append(
                f"- With {solver}, differences of the log density miss bayesir's by at most {max(errors):.1g}."
            )
    lines += [
        "- `<` supposes that every iteration made, warm-up included, was an independent draw; or, for a peer too slow "
        "to start, every gradient.",
        "- An ESS below about 100 is itself poorly estimated. In brackets: the largest gap between posterior means.",
    ]
    return "\n".join(lines)
