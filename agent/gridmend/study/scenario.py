"""A scenario file: what may happen in a storm, and who is there to deal with it."""

import tomllib
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError

from gridmend.case.model import Case
from gridmend.case.problems import Problems
from gridmend.case.schema import Duration, Name, Number, Table
from gridmend.case.text import read_text
from gridmend.errors import InputError, suggestion

Chance = Annotated[Number, Field(ge=0, le=1)]


class Damage(Table):
    faults: Annotated[int, Field(strict=True, ge=0)] = (
        0  # the most; any number up to it is as likely
    )
    lines: tuple[Name, ...] = ()  # where they may be; anywhere, if none is named


class Times(Table):
    crossing: Duration = 1800.0  # to drive the diagonal of the feeder's map
    inspection: Duration = 600.0
    scatter: Number = Field(0.3, ge=0, le=3)  # the standard deviation of a time's logarithm


class Crew(Table):
    name: Name
    bus: Name
    ready: Duration = 0.0


class Messages(Table):
    lost: Chance = 0.0
    resend: Duration = Field(900.0, gt=0)  # a sender who has no receipt tries again after so long
    late: Chance = 0.0
    delay: Duration = 600.0  # the longest
    repeated: Chance = 0.0


class Switches(Table):
    fail: Chance = 0.0  # that one which seems sound fails when it is operated
    p_operable: dict[str, Chance] = Field(default_factory=dict)  # the truth, if not the case's


class Scenario(Table):
    format: Literal[1]
    damage: Damage = Damage()
    times: Times = Times()
    messages: Messages = Messages()
    switches: Switches = Switches()
    crew: tuple[Crew, ...] = ()


_KEYS = [k for t in (Scenario, Damage, Times, Crew, Messages, Switches) for k in t.model_fields]


def read_scenario(path: Path | None, case: Case) -> Scenario:
    """Names come back as the case spells them. With no file, only the case's own chances count."""
    if path is None:
        return Scenario(format=1)
    problems = Problems()
    try:
        scenario = Scenario.model_validate(tomllib.loads(read_text(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not TOML: {error}") from None
    except ValidationError as error:
        for found in error.errors():
            place = (
                f"entry {part + 1}" if isinstance(part, int) else part for part in found["loc"]
            )
            cause = found["msg"].removeprefix("Value error, ")
            if found["type"] == "extra_forbidden":
                cause = f"there is no such key here{suggestion(str(found['loc'][-1]), _KEYS)}"
            problems.add(": ".join([str(path), *place]), cause)
        raise problems.error() from None

    lines, chances, crews = [], {}, dict[str, Crew]()
    for name in scenario.damage.lines:
        with problems.at(f"{path}: damage: lines"):
            lines.append(case.branch_name(case.lines.find(name).element))
    for name, chance in scenario.switches.p_operable.items():
        with problems.at(f"{path}: switches: p_operable"):
            if (switch := case.switches.find(name)).operability != "unknown":
                raise InputError(f"{switch.name} is not unknown in the case")
            chances[switch.name] = chance
    for crew in scenario.crew:
        with problems.at(f"{path}: crew {crew.name}"):
            if crew.name.lower() in crews:
                raise InputError("another crew has this name")
            bus = case.feeder.buses.find(crew.bus).name
            crews[crew.name.lower()] = crew.model_copy(update={"bus": bus})
    problems.check()
    return scenario.model_copy(
        update={
            "damage": scenario.damage.model_copy(update={"lines": tuple(dict.fromkeys(lines))}),
            "switches": scenario.switches.model_copy(update={"p_operable": chances}),
            "crew": tuple(crews.values()),
        }
    )
