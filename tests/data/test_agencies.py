"""Agencies' files, and small ones of each kind. Each gives the right figures, at once or by its refusal's first advice.

The figures were worked out with pandas.
"""

import shlex

import pytest
from support import shared

from bayesir.cli import main

# The file, the flags of a user who names a place, a disease or a column, and the streams' totals.
REAL = [
    ("covid_hospit.csv", "--location 75", {"deaths": 1_599}),
    ("covid_hospit.csv", "--location all", {"deaths": 17_175}),
    ("COVID19Cases_geoRegion.csv", "--location all", {"cases": 487_357}),
    ("COVID19Cases_geoRegion.csv", "--location ZH --column cases=entries", {"cases": 77_006}),
    ("reporting_triangle-agi-are.csv", "--location all", {"cases": 160_216_705}),
    ("amelag_aggregierte_kurve.tsv", "--disease covid", {"wastewater": 28_021_643.38}),
    ("COVID_AU_state.csv", "--location Victoria", {"cases": 2_978_839, "deaths": 7_454, "icu": 24_055}),
    ("pt_data.csv", "", {"cases": 5_372_111}),
    ("sierraleone.csv", "", {"cases": 4_714}),
    ("OpenData_NYC_Respiratory_Illness_Data.csv", "--disease flu", {"cases": 590_218}),
    ("target-ed-visits-prop.csv", "--location all --column ed_visits=value", {"ed_visits": 2.8879}),
    ("haiti.csv", "", {"cases": 807_541}),
    ("nrevss.csv.xz", "", {"cases": 726_745}),
    ("ww_regional.csv", "--location Auckland", {"wastewater": 979_181_765}),
    ("nwss_covid.csv.xz", "--location Texas", {"wastewater": 1_097.956828}),
    ("nwss_combined_file.csv", "--location Wyoming", {"wastewater": 724.4}),
    ("COVID19BE_HOSP.csv", "", {"admissions": 147_063}),
    ("Folkhalsomyndigheten_Covid19.xlsx", "", {"cases": 604_577}),
    ("COVID-19_aantallen_gemeente_cumulatief.csv", "", {"cases": 52_347}),
    ("newly_confirmed_cases_daily.csv", "", {"cases": 30_910_665}),
    ("newly_confirmed_cases_daily.csv", "--location Tokyo", {"cases": 4_137_473}),
    ("cases-brazil-states.csv", "", {"cases": 2_670_451}),
    ("case_time_series_26.csv", "", {"cases": 17_625_797}),
    ("casos_tecnica_ccaa.csv", "", {"cases": 8_736_440}),
    ("TimeProvince.csv", "--location Daegu", {"cases": 6_907}),
    ("Time.csv", "", {"cases": 12_849}),
    ("owid-covid-data.csv", "--location Italy", {"cases": 238_720}),
    ("COVID19BE_MORT.csv", "", {"deaths": 33_582}),
    ("country_timeseries.csv", "--location Guinea", {"cases": 2_727}),
    ("Case_data_influenza.csv", "", {"cases": 590_218}),
    ("influnet_national.csv", "", {"cases": 3_849_162}),
    ("sars_2003_complete_dataset_clean.csv", "--location Singapore", {"cases": 186}),
    ("hk_flux_data.csv", "", {"cases": 192_802}),
    ("measles_county_all_updates_detailed.csv", "", {"cases": 4_585}),
    ("dengue_1-22.csv", "", {"cases": 778_223}),
    ("FluNetInteractiveReport.csv", "", {"cases": 170_808}),
]
# These have the number of values and the last date too.
SMALL = [
    ("sex_code_total.csv", "", {"hospitalized": 2_742}, 14, "2025-02-16"),
    ("two_nested_totals.csv", "--location all", {"cases": 1_916}, 14, "2025-03-16"),
    ("viral_load_with_n.tsv", "", {"wastewater": 704_436.64}, 12, "2025-03-26"),
    (
        "pairs_new_and_cum.csv",
        "--column cases=confirmed --counts cumulative",
        {"cases": 3_017, "deaths": 74},
        40,
        "2025-02-14",
    ),
    (
        "pairs_new_and_cum.csv",
        "--column cases=confirmed --counts admissions=new",
        {"icu": 334, "admissions": 0},
        40,
        "2025-02-14",
    ),
    ("unit_column_percent.csv", "", {"share": 19.14, "admissions": 0}, 10, "2025-03-08"),
    ("ed-visits-prop.csv", "--holds ed_visits --location all", {"ed_visits": 0.2542}, 10, "2025-03-08"),
    ("epi_week_sunday_ends.csv", "", {"cases": 593}, 10, "2025-05-04"),
    ("new_column_stops.csv", "", {"cases": 2_341}, 20, "2025-03-02"),
    ("triangle_last_bin.csv", "", {"cases": 784}, 14, "2025-02-16"),
    ("week_split_at_new_year.csv", "--weeks iso", {"cases": 1_063}, 8, "2025-01-26"),
    ("adm_rate_as_place.csv", "--column cases=AandB", {"cases": 3_059}, 12, "2025-03-29"),
    (
        "versions_posted.csv",
        "--date-column mmwrweek_end --column cases=pcr_detections --duplicates last",
        {"cases": 1_906},
        10,
        "2025-03-08",
    ),
    ("concentration_not_offered.csv", "", {"wastewater": 19_146_437}, 10, "2025-03-09"),
    ("wide_places_all.csv", "--location all", {"cases": 2_128}, 10, "2025-03-08"),
    ("county_all_rows.csv", "--location all", {"cases": 1_216}, 10, "2025-03-08"),
    ("as_of_reads_both_ways.csv", "", {"cases": 621}, 12, "2025-08-02"),
    ("named_by_latitude.csv", "--location Ashland", {"wastewater": 37.35}, 10, "2025-03-08"),
]


def check(command, path, flags, totals):
    table, flags = command.answered(path, flags)
    assert {stream: table[stream].sum() if stream in table else 0 for stream in totals} == pytest.approx(totals, 1e-9)
    assert command.by_recipe(path, flags).equals(table)
    return table


@pytest.mark.parametrize(("name", "flags", "totals"), REAL)
def test_real_files(command, name, flags, totals):
    check(command, shared(f"agencies/{name}"), flags, totals)


@pytest.mark.parametrize(("name", "flags", "totals", "values", "last"), SMALL)
def test_small_files(command, name, flags, totals, values, last):
    table = check(command, shared(f"../inputs/reading/{name}"), flags, totals)
    assert (table[next(iter(totals))].count(), table["date"].iloc[-1]) == (values, last)


@pytest.mark.parametrize(
    ("name", "flags", "dates"),
    [("agencies/fake_nwss.csv", "--location CA", 310), ("../inputs/reading/sites_on_different_days.csv", "", 24)],
)
def test_wastewater_keeps_every_sampled_date(command, name, flags, dates):
    assert command.answered(shared(name), flags)[0]["wastewater"].count() == dates


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("agencies/nwss_combined_file.csv", "--location Wyoming --column wastewater=regional_levels", "Read 'Wyoming'"),
        ("../inputs/reading/named_by_latitude.csv", "--location Ashland", "Read 'Ashland'"),
        (
            "agencies/COVID-19_aantallen_gemeente_cumulatief.csv",
            "--location Utrecht --column cases=Total_reported",
            "several columns",
        ),
    ],
)
def test_what_is_said(command, name, flags, said):
    assert said in command(shared(name), flags).said


def test_an_unknown_sex_is_no_total(command):
    assert "total" not in command(shared("agencies/COVID19BE_MORT.csv"), "--location all").said


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(("name", "said"), [("unknown_age", "'NA'"), ("per_capita", "symmetric")])
def test_contacts(capsys, name, said):
    people, contacts = (str(shared(f"../inputs/reading/contacts_{each}.csv")) for each in ("population", name))
    assert (
        main(
            [
                *shlex.split("analyze sir --set beta=0.32 --set gamma=0.2"),
                "--population",
                people,
                "--contacts",
                contacts,
            ]
        )
        == 0
    )
    out, err = capsys.readouterr()
    assert "50.2" in out
    assert said in err
