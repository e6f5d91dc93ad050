"""Advice is tried before it is given: a refusal offers only flags whose reading passes the audit, with its total."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from bayesir.base.types import Record
from bayesir.data.notes import Doubt, NotCounts, Undated
from bayesir.data.series import Series
from bayesir.data.streams import FLOWS
from bayesir.errors import InputError

_MOST_SHOWN = 10
# One answer may lead to the next question.
_MOST_FLAGS = 4


@dataclass
class Adviser:
    """`read` gives the series for some keywords, and the user's are `given`. At most `trials` readings are spent."""

    given: Record
    read: Callable[[Record], Series]
    trials: int

    def advised(self, doubt: Doubt) -> Doubt:
        """The refusal with its advice, or another that would have come next and matters more."""
        found: dict[str, str] = {}
        replacing = False
        for offer in doubt.offers:
            if len(found) == _MOST_SHOWN:
                break
            try:
                keywords, series = self._followed(offer, [doubt])
                found[f"{_flags(keywords)} ({_total(series, offer)}"] = f", to {series.table['date'].iloc[-1].date()}"
                replacing |= _overrules(keywords, self.given)
            except InputError as error:
                # Nobody should be asked to mend the dates of a table, only to hear next that it holds no counts.
                if isinstance(error, NotCounts) and isinstance(doubt, Undated):
                    error.offers = [_merged(offer, each) for each in error.offers]
                    return self.advised(error)
        shown = [f"{flags}{end * (len(set(found.values())) > 1)})" for flags, end in found.items()]
        advice = f"{'Choose one:' if len(shown) > 1 else 'Give'} {', '.join(shown)}." if shown else ""
        advice += " It takes the place of the flag that it contradicts." if replacing else ""
        if doubt.offers and not shown:
            untried = "Read one location with `bayesir data` to see which flags settle it."
            advice = untried if self.trials <= 0 else "No flag that was tried gives a sound reading."
        doubt.args = (" ".join(filter(None, [str(doubt), advice, doubt.remedy])),)
        doubt.offers, doubt.remedy = [], ""
        return doubt

    def _followed(self, keywords: Record, asked: list[Doubt]) -> tuple[Record, Series]:
        """The keywords with the first answer that works to each further question, and what they give."""
        if self.trials <= 0:
            raise InputError
        self.trials -= 1
        try:
            return keywords, self.read(_merged(self.given, keywords))
        except Doubt as doubt:
            # An answer is no good if the question comes back, or if the audit turns it down.
            again = any(doubt.offers == earlier.offers for earlier in asked)
            rejected = isinstance(doubt, NotCounts) and {"columns", "where", "skip_undated"} & keywords.keys()
            if again or rejected or len(asked) == _MOST_FLAGS:
                raise
            for offer in [offer for offer in doubt.offers if not _overrules(offer, keywords)][:3]:
                with suppress(InputError):
                    return self._followed(_merged(keywords, offer), [*asked, doubt])
            raise


def _merged(given: Record, more: Record) -> Record:
    merged = given | more
    for key in given.keys() & more.keys():
        if key == "missing":
            merged[key] = [*given[key], *more[key]]
        elif isinstance(given[key], Mapping):
            # A column that is taken for another stream leaves the one that it was given for.
            kept = {name: own for name, own in given[key].items() if key != "columns" or own not in more[key].values()}
            merged[key] = kept | more[key]
    return merged


def _overrules(more: Record, given: Record) -> bool:
    merged = _merged(given, more)
    changed = [key for key in given if key != "missing" and merged[key] != given[key]]
    return any(
        not isinstance(given[key], Mapping) or given[key] != {name: merged[key].get(name) for name in given[key]}
        for key in changed
    )


def _flags(keywords: Record) -> str:
    words = []
    for key, value in keywords.items():
        pairs = value.items() if isinstance(value, Mapping) else [(None, value)]
        for name, values in pairs:
            for each in values if isinstance(values, list) else [values]:
                flag = "--" + {"columns": "column", "totals": "total"}.get(key, key.replace("_", "-"))
                said = str(each) if name is None else f"{name}={each}"
                quoted = f"'{said}'" if re.fullmatch(r"-\d+", said) else shlex.quote(said)
                words.append(flag if each is True else f"{flag} {quoted}")
    return " ".join(words)


def _total(series: Series, offer: Record) -> str:
    """That of the stream in doubt, or else of the first."""
    touched = [*offer.get("columns", ()), *offer.get("counts", ()), offer.get("holds")]
    stream = next((name for name in touched if name in series.streams), None)
    if stream is None and touched[0] is not None:
        raise InputError(f"There are no figures of {touched[0]}.")
    values = series.periods(stream or series.streams[0])["value"]
    said = f"total {round(values.sum(), 4 if abs(values.sum()) < 10 else 2):,.12g}"
    return said if (stream or series.streams[0]) in FLOWS else f"{said} over {len(values):,} values"
