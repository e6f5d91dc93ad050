"""Compute the bundled tables in data/ from the published files: python fits/make_tables.py FOLDER [OUT]

data/README.md lists the files that FOLDER must hold, and their publishers.
"""

import argparse
from pathlib import Path

import pandas as pd

from bayesir.base.output import write_csv
from bayesir.data import Series, load

FIRST_DOSES_IN_NORTH_DAKOTA = "2020-12-14"


def north_dakota(folder: Path) -> Series:
    counties = [folder / "raw/nd_doh_data20202021.csv", folder / "raw/nd_doh_data2022.csv"]
    hospitals = load(folder / "series/us_states_covidtracking.csv", location="ND", streams=["hospitalized", "icu"])
    # The published total opens in January. A zero on the eve of the campaign makes its first value one long period.
    eve = pd.DataFrame({"date": [pd.Timestamp(FIRST_DOSES_IN_NORTH_DAKOTA) - pd.Timedelta(days=1)], "vaccinated": [0]})
    doses = load(
        [eve, folder / "series/us_states_vaccinations_owid.csv"], location="North Dakota", counts="cumulative"
    ).window(FIRST_DOSES_IN_NORTH_DAKOTA)
    state = load(counties)
    return load([state, hospitals, doses], end=state.table["date"].iloc[-1])


def texas(folder: Path) -> Series:
    return load(folder / "series/texas_jhu.csv")


def germany(folder: Path) -> Series:
    cases = load(folder / "series/germany_jhu_cases_recovered_deaths.csv")
    register = folder / "series/germany_divi_icu.csv"
    # Occupancy is comparable only once nearly all units report: from the day that 90% of May 2020's number did.
    units = pd.read_csv(register, index_col="date", parse_dates=True)["reporting_units"]
    complete = units.index[units >= 0.9 * units.loc["2020-05"].median()][0]
    return load([cases, load(register, start=complete)], end=cases.table["date"].iloc[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of published files")
    parser.add_argument("out", type=Path, nargs="?", default=Path(__file__).resolve().parents[1] / "data")
    args = parser.parse_args()
    for name, compute in {"north-dakota": north_dakota, "texas": texas, "germany": germany}.items():
        write_csv(compute(args.folder).table, args.out / f"{name}.csv")


if __name__ == "__main__":
    main()
