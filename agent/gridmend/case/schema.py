"""The case file, as the user writes it."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from gridmend.case.text import read_text
from gridmend.case.units import parse_duration
from gridmend.errors import InputError, suggestion

FORMAT = 1
Operability = Literal["operable", "inoperable", "unknown"]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _as_name(value: object) -> object:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)  # bus = 18
    return value.strip() if isinstance(value, str) else value


def _as_seconds(value: object) -> object:
    return parse_duration(value) if isinstance(value, str) else value


def _as_phases(value: Any) -> object:
    if _is_number(value):
        return (value / 3,) * 3
    if isinstance(value, list) and len(value) == 3 and all(map(_is_number, value)):
        return tuple(value)
    raise ValueError("a power is one number, or three for phases A, B and C")


def _not_negative(power: tuple[float, ...]) -> tuple[float, ...]:
    if min(power) < 0:
        raise ValueError("the power must not be negative")
    return power


def _not_zero(power: tuple[float, ...]) -> tuple[float, ...]:
    if not any(power):
        raise ValueError("the power must be more than 0 on some phase")
    return power


def _fits_a_topic(name: str) -> str:
    if set(name) & set("/+#") or not name.isprintable():
        raise ValueError("the name is part of MQTT topics, so it cannot hold /, + or #")
    return name


def _known_format(version: int) -> int:
    if version != FORMAT:
        raise ValueError(f"this release reads format {FORMAT}, not {version}")
    return version


Number = Annotated[float, Field(strict=True)]
Name = Annotated[str, BeforeValidator(_as_name), Field(min_length=1)]
Duration = Annotated[float, Field(strict=True, ge=0), BeforeValidator(_as_seconds)]
Power = Annotated[tuple[float, float, float], BeforeValidator(_as_phases)]
RealPower = Annotated[Power, AfterValidator(_not_negative), AfterValidator(_not_zero)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Limits(Table):
    v_min: Number = Field(0.95, gt=0, lt=2)
    v_max: Number = Field(1.05, gt=0, lt=2)
    basis: Literal["line-to-neutral", "line-to-line"] = "line-to-neutral"
    line_ratings: Literal["normal", "emergency", "none"] = "normal"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.v_min >= self.v_max:
            raise ValueError("v_min must be below v_max")
        return self


class Times(Table):
    switch: Duration = 300.0
    remote_switch: Duration = 30.0
    line: Duration = 10.0
    load: Duration = 10.0
    start: Duration = 60.0
    synchronize: Duration = 120.0


class ColdLoad(Table):
    factor: Number = Field(ge=1)
    hold: Duration
    decay: Duration = Field(gt=0)


class SourceTable(Table):
    name: Name
    bus: Name
    kw: RealPower
    kvar: Annotated[Power, AfterValidator(_not_negative)] | None = None
    grid_forming: bool = True
    kwh: Number | None = Field(None, gt=0)


class LoadTable(Table):
    name: Name
    weight: Number = Field(1.0, ge=0)
    switchable: bool | None = None
    min_share: Number = Field(1.0, ge=0, le=1)
    bus: Name | None = None
    kw: RealPower | None = None
    kvar: Power | None = None

    @model_validator(mode="after")
    def _new_or_adjusted(self) -> Self:
        if self.bus is None:
            if self.kw or self.kvar:
                raise ValueError("kw and kvar make a new load, which needs a bus")
        elif self.kw is None:
            raise ValueError("a load with a bus is a new load, and needs kw")
        elif self.switchable is False:
            raise ValueError("a new load is behind an open breaker, so it must be switchable")
        elif any(q and not p for p, q in zip(self.kw, self.kvar or self.kw, strict=True)):
            raise ValueError("kvar is given for a phase that has no kw")
        return self


class SwitchTable(Table):
    name: Name
    line: Name | None = None
    between: tuple[Name, Name] | None = None
    operability: Operability = "operable"
    remote: bool = False
    operate_time: Duration | None = None
    p_operable: Number = Field(0.8, ge=0, le=1)
    report_eta: Duration | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.line and self.between:
            raise ValueError("give line or between, not both")
        return self


class LineTable(Table):
    name: Name
    max_amps: Number | None = Field(None, gt=0)
    max_kva: Number | None = Field(None, gt=0)


class CaseFile(Table):
    format: Annotated[int, Field(strict=True), AfterValidator(_known_format)]
    name: Annotated[Name, AfterValidator(_fits_a_topic)]
    feeder: Name
    coordinates: Name | None = None
    horizon: Duration = Field(gt=0)
    utility: bool = True
    faults: tuple[Name, ...] = ()
    open: tuple[Name, ...] = ()
    switches_start: Literal["normal", "open"] = "normal"
    lines: Literal["fixed", "switched", "isolable"] = "fixed"
    feeder_loads: Literal["fixed", "switchable", "off"] = "fixed"
    networked: bool = True
    usable_share: Number = Field(0.85, gt=0, le=1)
    limits: Limits = Limits()
    times: Times = Times()
    cold_load: ColdLoad | None = None
    source: tuple[SourceTable, ...] = ()
    load: tuple[LoadTable, ...] = ()
    switch: tuple[SwitchTable, ...] = ()
    line: tuple[LineTable, ...] = ()


_TABLES: dict[object, type[Table]] = {
    "limits": Limits,
    "times": Times,
    "cold_load": ColdLoad,
    "source": SourceTable,
    "load": LoadTable,
    "switch": SwitchTable,
    "line": LineTable,
}


def read_case_file(path: Path) -> CaseFile:
    try:
        tables = tomllib.loads(read_text(path))
        return CaseFile.model_validate(tables)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except ValidationError as error:
        lines = [f"{path}: {_key(e['loc'], tables)}: {_cause(e)}" for e in error.errors()]
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def _key(location: tuple[int | str, ...], tables: Mapping[str, Any]) -> str:
    """Name a key as the user would find it: load 'CL1': kw."""
    match location:
        case (str(kind), int(row), *rest) if kind in _TABLES:
            table = tables[kind][row]
            name = table.get("name") if isinstance(table, dict) else None
            entry = f"{kind} {str(name)!r}" if name else f"{kind} number {row + 1}"
            return ": ".join([entry, *map(str, rest[:1])])
    return ".".join(part for part in location if isinstance(part, str))


def _cause(error: Mapping[str, Any]) -> str:
    location = error["loc"]
    match error["type"]:
        case "extra_forbidden":
            table = _TABLES[location[0]] if len(location) > 1 else CaseFile
            return "unknown key" + suggestion(location[-1], table.model_fields)
        case "missing":
            return "is missing" if isinstance(location[-1], str) else "needs two buses"
        case "value_error":
            return str(error["ctx"]["error"])
        case "tuple_type" if location[-1] in _TABLES:
            return f"each entry must begin with [[{location[-1]}]]"
        case "tuple_type":
            return f"must be a list in square brackets, not {error['input']!r}"
        case "model_type":
            return f"must be a table of keys, not {error['input']!r}"
    return f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r}"
