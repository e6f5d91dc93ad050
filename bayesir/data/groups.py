"""The labels of groups, such as bands of ages."""

import math
import re
from collections.abc import Iterable

from bayesir.data.io.cells import fold

_AGE = r"(\d+(?:[.,]\d+)?)"


def age_band(label: str, *, ages_expected: bool = False) -> tuple[float, float] | None:
    """The first and last age of a label such as "5-17", "0.5-0.99", "<5" or "65+", in years; None for any other.

    "7" and "[5,15)" may be a code or a range of anything, so they count only where ages are expected.
    """
    if ages_expected:
        bare = "".join(label.split()).casefold()
        if interval := re.fullmatch(r"\[(\d+),(\d+|inf)([)\]])", bare):
            return float(interval[1]), float(interval[2]) - (interval[3] == ")")
        if re.fullmatch(r"[0-9]+", bare):
            return float(bare), float(bare)
    spelled = re.sub(r"\s|years?|yrs?|ages?d?|jahre|anos|años|ans|^[ay]_?|(?<=-)a|(?<=\d)y", "", label.casefold())
    spelled = spelled.replace(",", ".")
    if closed := re.fullmatch(rf"{_AGE}(?:[-–_a]|to|bis){_AGE}", spelled):
        return float(closed[1]), float(closed[2])
    if under := re.fullmatch(rf"(?:<|under|lt){_AGE}", spelled):
        return 0.0, float(under[1]) - (1 if float(under[1]) > 1 else 0.01)
    over = re.fullmatch(rf"{_AGE}(?:\+|_?(?:and|or)_?(?:over|older)|_?plus)|(?:>=|≥|ge){_AGE}", spelled)
    return (float(over[1] or over[2]), math.inf) if over else None


def label_key(label: str) -> str:
    """What two spellings of one label share: "0-4", "00-04" and "0 to 4 years" have the same key."""
    band = age_band(label)
    return fold(label) if band is None else f"{band[0]:g}-{band[1]:g}"


def youngest_first(labels: Iterable[str]) -> list[str]:
    """Bands of ages in their order. Any other labels keep the order that they have."""
    bands = {label: age_band(label) for label in labels}
    return sorted(bands, key=lambda label: bands[label] or (0, 0)) if all(bands.values()) else list(bands)
