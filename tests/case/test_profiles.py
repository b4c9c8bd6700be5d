"""Load profiles in the case file."""

import pytest

from gridmend.case.load import load_case
from gridmend.errors import InputError
from support import write_case

FEEDER = """\
new circuit.t bus1=Sub basekv=12.47
new line.L1 bus1=Sub bus2=1
new load.Mill bus1=1 kw=90
new load.Farm bus1=1 kw=10
set voltagebases=[12.47]
calcv
"""
HOMES = '[[profile]]\nname = "Homes"\nhourly = [0.5, 1, 1.25, 0.75]\n'
SHOPS = '[[profile]]\nname = "shops"\nhourly = [1, 0.5, 0]\n'


def profiles(folder, keys):
    case = load_case(write_case(folder, FEEDER, keys, horizon="2h10m"))
    return {name: load.profile for name, load in case.loads.items()}


def test_a_load_takes_its_own_profile_or_the_default_up_to_the_horizon(tmp_path):
    loads = '[[load]]\nname = "Mill"\nprofile = "SHOPS"\n[[load]]\nname = "New"\nbus = 1\nkw = 3\n'
    assert profiles(tmp_path, HOMES + SHOPS + loads) == {"Mill": (1, 0.5, 0), "Farm": (), "New": ()}
    assert profiles(tmp_path, 'default_profile = "homes"\n' + HOMES + SHOPS + loads) == {
        "Mill": (1, 0.5, 0),
        "Farm": (0.5, 1, 1.25),
        "New": (0.5, 1, 1.25),
    }


def test_a_table_of_loads_names_profiles(tmp_path):
    (tmp_path / "loads.csv").write_text("Name,Profile\nMill,\nFarm,shops\n")
    assert profiles(tmp_path, 'loads = "loads.csv"\n' + SHOPS) == {"Mill": (), "Farm": (1, 0.5, 0)}


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        (
            '[[profile]]\nname = "p"\nhourly = [1, 1]',
            "profile 'p': hourly: covers 2 of the 3 hours",
        ),
        ('[[profile]]\nname = "p"\nhourly = [80, 90, 100]', "hourly: must be less than or equal"),
        ('[[profile]]\nname = "p"\nhourly = [1, -1, 1]', "hourly: must be greater than or equal"),
        ('[[profile]]\nname = "p"\nhourly = []', "hourly: is empty"),
        (
            'default_profile = "home"\n' + HOMES,
            "default_profile: there is no profile 'home'.*Homes",
        ),
        ('[[load]]\nname = "Mill"\nprofile = "x"', "load 'Mill': profile: there is no profile 'x'"),
        (HOMES + HOMES, "is given twice"),
    ],
)
def test_a_bad_profile_is_named(tmp_path, keys, error):
    with pytest.raises(InputError, match=error):
        profiles(tmp_path, keys)
