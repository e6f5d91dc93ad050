"""R0, shares and final sizes in groups."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from support import shared

import bayesir
from bayesir.models.groups.handwritten import check_written_groups, written_groups

TWO = {"population": {"young": 3000, "old": 1000}, "contacts": [[9, 1], [3, 4]]}


@pytest.mark.parametrize(
    "case", ["readme_polymod_uk", "snapshot_polymod_uk_three_susceptibilities", "snapshot_six_groups"]
)
@pytest.mark.filterwarnings("ignore:the contact matrix")
def test_final_sizes_are_those_of_the_finalsize_package(case):
    own = pd.read_csv(shared("structure/finalsize_reference.csv")).query("case == @case")
    matrix = pd.read_csv(shared("structure/finalsize_contacts.csv")).query("case == @case")
    square = matrix.pivot(index="participant_age", columns="contact_age", values="contacts")
    # An age group of several susceptibilities is as many groups of equal size.
    split = square.loc[own["age_group"], own["age_group"]].to_numpy() * len(square) / len(own)
    found = bayesir.analyze(
        "sir",
        population={f"group {i}": people for i, people in enumerate(own["population"])},
        contacts=split,
        parameters={"beta": (own["r0"] * own["susceptibility"] / 5).tolist(), "gamma": 1 / 5},
    )
    np.testing.assert_allclose(
        [g["attack_rate"] for g in found.groups.values()], own["p_infected_published"], atol=2e-6
    )


def test_r0_and_shares_are_those_of_the_next_generation_matrix():
    found = bayesir.analyze("sir", **TWO, parameters={"beta": 0.3, "gamma": {"young": 0.2, "old": 0.1}})
    contacts = np.array([[9, 1], [3, 4]]) / ((13 + 37**0.5) / 2)
    matrix = 0.3 * contacts * np.array([[1, 3], [1 / 3, 1]]) / [0.2, 0.1]
    infected = np.linalg.matrix_power(matrix, 200)[:, 0]
    table = pd.DataFrame(found.groups).T
    assert found.r0 == pytest.approx((matrix @ infected)[0] / infected[0])
    assert found.growth_rate == pytest.approx(np.linalg.eigvals(0.3 * contacts - np.diag([0.2, 0.1])).max())
    np.testing.assert_allclose(table["r0"], matrix.sum(axis=0))
    np.testing.assert_allclose(table["share_of_infections"], infected / infected.sum())
    np.testing.assert_allclose(
        table["share_of_transmission"], matrix.sum(axis=0) * infected / found.r0 / infected.sum()
    )
    assert "share_of_transmission" in repr(found)


def test_contacts_leave_r0_as_it_is_in_one_group():
    found = bayesir.analyze("seir", **TWO, parameters={"beta": 0.3, "gamma": 0.1})
    assert (found.r0, found.missing, found.final_size) == (pytest.approx(3), ("alpha",), None)


def by_hand(**more):
    flows = {f"infection{g}": f"S{g} -> I{g}: beta*S{g}*(I1 + I2)/N" for g in (1, 2)}
    flows |= {f"removal{g}": f"I{g} -> R{g}: gamma*I{g}" for g in (1, 2)}
    names = [f"{name}{g}" for g in (1, 2) for name in "SIR"]
    return bayesir.Model(compartments=names, flows=flows | more, parameters={"beta": 0.3, "gamma": 0.1})


@pytest.mark.parametrize("more", [{}, {f"ageing_{c}": f"{c}1 -> {c}2: {c}1/7000" for c in "SIR"}])
def test_groups_written_by_hand_are_not_left_empty_in_silence(more):
    model = by_hand(**more)
    with pytest.warns(UserWarning, match="S2 starts empty"):
        bayesir.models.values.initial_state(model, 1000, {"I1": 1})
    with pytest.raises(bayesir.InputError, match="S2 would start empty"):
        check_written_groups(model, ["beta"])
    with nullcontext() if more else pytest.warns(UserWarning, match="no stream counts the group S2, I2, R2"):
        check_written_groups(model, ["initial_S2"])
    assert not written_groups(bayesir.load_model("sirv"))
