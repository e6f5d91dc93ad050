"""What column names mean, in the languages that health agencies mostly publish in."""

from __future__ import annotations

import re
from dataclasses import dataclass

from bayesir.data.cells import fold


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


_STREAMS = {
    "icu": _set("icu intensive intensiv intensivstation intensiva uci rea reanimation"),
    "admissions": _set(
        "admissions admission admitted hospitalizations hospitalisations hospitalisierungen hospitalizaciones ingresos"
    ),
    "hospitalized": _set(
        "hospitalized hospitalised hospital hosp inpatients hospitalizados hospitalises ospedalizzati"
    ),
    "deaths": _set(
        "deaths death dead died deceased fatalities todesfalle todesfall verstorbene tote deces muertes fallecidos "
        "defunciones obitos mortes deceduti decessi"
    ),
    "recovered": _set("recovered recoveries cured genesen genesene gueris recuperados guariti"),
    "vaccinations": _set("vaccinations vaccinated dose1 erstimpfungen impfungen vacunados"),
    "active": _set("active aktive activos ativos actifs infectious prevalence bed"),
    "cases": _set(
        "cases case confirmed positive positives infections incidence falle fall faelle fallzahl neuerkrankungen "
        "neuinfektionen cas confirmes casos confirmados casi positivi gevallen"
    ),
}
_NEW = _set(
    "new daily weekly monthly inc incident incidence increase change neu neue neuerkrankungen neuinfektionen nouveaux "
    "nuevos novos nuovi"
)
_CUMULATIVE = _set(
    "cumulative cum cumul cumulated accumulated kumulativ kumuliert acumulado acumulados cumules running"
)
_TOTAL = _set("total totals tot totale totales gesamt insgesamt")
_VALUE = _set("value values count counts n number num observation observed anzahl wert nombre valor aantal freq")
_NOW = _set("current currently now occupancy patients")
_FILLER = _set("of in the by de di on covid covid19 19 reported people persons first care schatzer estimate")
_NOT_COUNTS = _set(
    "rate rates ratio per percent percentage pct % share 100k 100000 million capita avg average mean median smoothed "
    "rolling ma 7day 14day 7d 14d 7 14 tage inzidenz lower upper ug og pi ci id date datum fully dose2 dose3 second "
    "booster boosters free negative tests age lat long latitude longitude positivity"
)
_DATES = _set("date dates datum data fecha jour day dia tag time timestamp dt ds onset period index")
_WEEKS = _set("week wk weeks epiweek isoweek yearweek mmwrweek woche kw kalenderwoche meldewoche semana semaine")
_YEARS = _set("year yr epiyear isoyear mmwryear jahr meldejahr ano annee anno")
_MONTHS = _set("month monat mes mois mese")
_DAYS = _set("day tag dia jour giorno")
_POPULATION = _set("population pop popdata einwohner einwohnerzahl bevolkerung poblacion populacao popolazione")
_PERSON = _set("id age sex gender onset outcome patient alter geschlecht edad sexo")
_STRATA = _set("age ages agegroup altersgruppe alter edad sex gender geschlecht sexo race ethnicity status variant")
_CODES = _set("code codes id iso iso2 iso3 code3 uid geoid abbreviation abbr abbrev key fips codice codigo")

WORLD, COUNTRY, STATE, COUNTY, TOWN = range(5)
_PLACES = {
    WORLD: _set("continent who"),
    TOWN: _set("chiefdom city town ward zip zipcode tract gemeinde commune village"),
    COUNTY: _set("county counties admin2 district parish borough municipality municipio landkreis kreis utla ltla"),
    STATE: _set("state states province bundesland canton kanton estado provincia regione prefecture admin1"),
    COUNTRY: _set("country countries countryterritory nation land pais pays iso iso2 iso3 code3"),
    None: _set(
        "location region area place geo geoid geography jurisdiction entity fips abbreviation combined site ort"
    ),
}
_TOTAL_ROW = re.compile(
    r"totals?|sum|all|overall|statewide|nationwide|national|both( sexes)?|00 \+|(all|total) (?!saints).+|.+ total"
    r"|gesamt|insgesamt|summe|alle|bundesgebiet|totale|totaal|todos|tous|ensemble"
)
_UNKNOWN = _set("unknown unassigned unallocated pending other unbekannt")


def words(name: object) -> frozenset[str]:
    """The words of a name, split at camelCase too."""
    parts = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))).split()
    return frozenset(parts)


def _has(name: object, vocabulary: frozenset[str]) -> bool:
    return any(word in vocabulary or word.rstrip("0123456789") in vocabulary for word in words(name))


def _split(word: str) -> list[str]:
    """Undo "newcases" and "anzahlfall", which is what a change of letter case leaves of camelCase."""
    for cut in range(2, len(word) - 1):
        if word not in _KNOWN and word[:cut] in _KNOWN:
            rest = _split(word[cut:])
            if all(part in _KNOWN for part in rest):
                return [word[:cut], *rest]
    return [word]


_KNOWN = frozenset().union(*_STREAMS.values(), _NEW, _CUMULATIVE, _TOTAL, _VALUE, _NOW, _FILLER)


@dataclass(frozen=True)
class Meaning:
    """`kind` is "new", "cumulative", "total" (which agencies use for both) or "". A lower `doubt` is a better match."""

    stream: str | None
    kind: str
    doubt: tuple[int, ...]
    countable: bool
    generic: bool


def meaning(name: object) -> Meaning:
    spelled = re.sub(
        r"\b(first doses?|doses? 1|one dose)\b", "dose1", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))
    )
    parts = {part for word in spelled.replace("to date", "cumulative").split() for part in _split(word[:40])}
    kind = "cumulative" if parts & _CUMULATIVE else "new" if parts & _NEW else "total" if parts & _TOTAL else ""
    streams = [stream for stream, vocabulary in _STREAMS.items() if parts & vocabulary]
    stream = streams[0] if streams else "cases" if "infected" in parts and kind in ("new", "cumulative") else None
    flowing = kind in ("new", "cumulative")
    if "by" in parts:
        parts -= {"date"}  # As in "cases by specimen date".
    countable = not (parts & _NOT_COUNTS or any(re.fullmatch(r"(ma|avg|per)\d+k?", part) for part in parts))
    if stream == "hospitalized" and flowing:
        stream = "admissions"
    elif stream == "admissions" and parts & _NOW and not flowing:
        stream = "hospitalized"
    elif stream in ("icu", "active") and (flowing or "admissions" in streams):
        countable = False
    # People vaccinated are first doses; "total vaccinations" are all doses.
    vague = not parts & (_NOW | {"dose1", "vaccinated", "erstimpfungen"})
    doubt = (len(parts - _KNOWN), vague, ["new", "", "total", "cumulative"].index(kind))
    return Meaning(stream if countable else None, kind, doubt, countable, stream is None and parts <= _KNOWN)


def kind_in_title(title: str) -> str:
    found = words(title)
    return (
        "cumulative" if found & _CUMULATIVE else "total" if found & _TOTAL and not found & {"daily", "weekly"} else ""
    )


def is_date(name: object) -> bool:
    spelled = _has(name, _DATES | _WEEKS) or bool(re.search("^date|datum$|date$", fold(name)))
    return spelled and not re.search("cases|deaths|admissions", fold(name))


def is_stamp(name: object) -> bool:
    """Whether a date column is named for when the record was written, not for what it describes."""
    return bool(re.search("creat|updat|modif|download|extract|as of|datenstand", fold(name)))


def date_part(name: object) -> str | None:
    for part, vocabulary in (("week", _WEEKS), ("month", _MONTHS), ("year", _YEARS), ("day", _DAYS)):
        if _has(name, vocabulary) and meaning(name).stream is None:
            return part
    return None


def week_system(name: object) -> str | None:
    spelled = fold(name)
    return "mmwr" if re.search("mmwr|epi|cdc", spelled) else "iso" if re.search("iso|kw|woche", spelled) else None


def period_side(name: object) -> str | None:
    """Whether a date column is named as its period's "start" or "end"."""
    spelled = fold(name)
    if re.search(r"start|begin|commenc|\bfrom\b|week of$|inicio|debut", spelled):
        return "start"
    return "end" if re.search(r"(\b|week)end(e|ed|ing|date)?\b", " ".join(sorted(words(name)))) else None


def is_population(name: object) -> bool:
    return _has(name, _POPULATION) and not _has(name, _set("per density rate percent % 100k 100000"))


def is_personal(name: object) -> bool:
    return _has(name, _PERSON) and not is_place(name)


def is_stratum(name: object) -> bool:
    return _has(name, _STRATA)


def is_code(name: object) -> bool:
    return _has(name, _CODES) or fold(name).endswith("code")


def _place_words(name: object) -> set[str]:
    return {re.sub(r"(?<=...)(andterritories|name|code|exp|region|state)$", "", word) for word in words(name)}


def is_place(name: object) -> bool:
    found = any(_place_words(name) & vocabulary for vocabulary in _PLACES.values())
    return found and meaning(name).stream is None and not is_population(name)


def place_rank(name: object) -> int | None:
    """From WORLD down to TOWN, or None for a word like "region" that can be any size."""
    return next((rank for rank, vocabulary in _PLACES.items() if _place_words(name) & vocabulary), None)


def is_total(label: object) -> bool:
    """Whether a row's label says that it sums other rows."""
    return bool(_TOTAL_ROW.fullmatch(fold(label)))


def is_unknown(label: object) -> bool:
    return bool(words(label) & _UNKNOWN)
