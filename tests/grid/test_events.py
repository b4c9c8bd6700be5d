"""What protection does by itself, at the start and on news."""

import pytest

from gridmend.case.load import load_case
from gridmend.grid.events import start_state, with_capacity, with_fault, with_position, with_repair
from gridmend.grid.islands import served
from gridmend.grid.state import Dispatch, Settings
from gridmend.grid.steps import Step, carry_out
from support import write_case
from tiny import feeder, line, load, switch, table

SCRIPT = feeder(
    *(
        line("head", "sub", "a"),
        switch("s1", "a", "b"),
        switch("s2", "b", "c"),
        line("far", "c", "d"),
    ),
    *(load("A", "a", 10), load("B", "b", 10), load("D", "d", 10)),
)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    sources = table("source", "G", bus="b", kw=90) + table("source", "H", bus="d", kw=30)
    return load_case(write_case(tmp_path_factory.mktemp("case"), SCRIPT, sources))


@pytest.mark.parametrize(
    ("element", "stuck", "opened", "still_served"),
    [
        ("line.far", set(), {"s2"}, {"A", "B"}),
        ("line.far", {"s2"}, {"s1"}, {"A"}),
        ("line.far", {"s1", "s2"}, set(), set()),
        ("line.s2", set(), {"s2"}, {"A", "B"}),
        ("line.s2", {"s2"}, {"s1"}, {"A"}),
        ("line.head", set(), set(), set()),
    ],
)
def test_a_fault_trips_the_nearest_switch_that_can(case, element, stuck, opened, still_served):
    state = with_fault(case, start_state(case), element, stuck, 0)
    assert (state.open_links, served(case, state)) == (opened, still_served)


def test_a_repair_closes_no_switch_but_brings_a_substation_back(case):
    for element, expected in (("line.far", {"A", "B"}), ("line.head", {"A", "B", "D"})):
        faulted = with_fault(case, start_state(case), element, set(), 0)
        assert served(case, with_repair(case, faulted, element, 1)) == expected


def test_a_switch_found_closed_onto_a_fault_means_that_the_next_one_has_tripped(case):
    faulted = with_fault(case, start_state(case), "line.far", set(), 0)
    assert with_position(case, faulted, "s2", True, set(), 1).open_links == {"s1"}


def test_an_island_goes_dark_with_its_reference(case):
    state = carry_out(case, start_state(case), Step("open", ("s1",)))
    for name, mode in (("G", "reference"), ("H", "pq")):
        state = carry_out(case, state, Step("start", (name,), Settings({name: Dispatch(mode)})))
    assert served(case, with_capacity(case, state, "H", 0, 1)) == {"A", "B", "D"}
    lost = with_capacity(case, state, "G", 0, 1)
    assert (served(case, lost), lost.running) == ({"A"}, {})
