"""The weekly counts that a forecast learned from. A fit keeps them, so that it can be refitted to an earlier week."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesir.base.types import Record
from bayesir.forecast.growth.history import History
from bayesir.forecast.growth.panel import Panel


@dataclass(frozen=True, eq=False)
class Past:
    """One stream in the places of a file, with late reports allowed for, and any earlier seasons.

    `people` holds each place's population, or 0. `seasonal` says that the disease is known to be so.
    """

    stream: str
    panel: Panel
    history: History | None
    people: Sequence[float]
    seasonal: bool

    def until(self, day: int) -> "Past":
        return replace(self, panel=self.panel.until(day))

    def plain(self) -> Record:
        earlier = self.history.panel.until(self.panel.end) if self.history and self.history.panel else None
        history = self.history and {"name": self.history.name, "panel": _packed(earlier)}
        plain = {"stream": self.stream, "people": list(self.people), "seasonal": self.seasonal}
        return plain | {"panel": _packed(self.panel), "history": history}


def read_past(plain: Record) -> Past:
    history = plain["history"]
    if history:
        history = History(history["name"], history["panel"] and _unpacked(history["panel"]))
    return Past(plain["stream"], _unpacked(plain["panel"]), history, plain["people"], plain["seasonal"])


def _packed(panel: Panel | None) -> Record | None:
    """Compressed, as every place's fit holds the counts of all."""
    if panel is None:
        return None
    counts = base64.b64encode(zlib.compress(panel.counts.astype("<f8").tobytes())).decode()
    return {"end": panel.end, "places": len(panel.counts), "counts": counts}


def _unpacked(plain: Record) -> Panel:
    counts = np.frombuffer(zlib.decompress(base64.b64decode(plain["counts"])), "<f8")
    return Panel(counts.reshape(plain["places"], -1).copy(), plain["end"])
