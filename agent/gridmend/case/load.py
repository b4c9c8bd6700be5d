"""From a path or a bundled name to a case."""

from dataclasses import replace
from pathlib import Path

from gridmend.case.build import build_case
from gridmend.case.coordinates import read_coordinates
from gridmend.case.feeder import read_feeder
from gridmend.case.model import Case
from gridmend.case.problems import Problems
from gridmend.case.schema import read_case_file
from gridmend.case.text import locate
from gridmend.errors import InputError, suggestion


def bundled_cases() -> dict[str, Path]:
    package = Path(__file__).parent
    folder = package / "bundled"
    if not folder.is_dir():  # a checkout
        folder = package.parents[2] / "configs" / "cases"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_case(name_or_path: str | Path) -> Path:
    """The file of that name, or else the bundled case."""
    name, bundled = str(name_or_path), bundled_cases()
    path = locate(Path(), name) or bundled.get(name.strip().lower())
    if path is None:
        hint = suggestion(name, bundled) or f"; the bundled cases are {', '.join(bundled)}"
        raise InputError(f"{name}: there is no such file or bundled case{hint}")
    if path.suffix.lower() == ".dss":
        raise InputError(f"{path}: is a feeder, not a case; `gridmend init` writes a case for it")
    return path


def load_case(name_or_path: str | Path) -> Case:
    """Read a case and its feeder. All that is wrong with them comes as one InputError."""
    path = find_case(name_or_path)
    file = read_case_file(path)
    problems = Problems()
    found: dict[str, Path] = {}
    for key, name in (("feeder", file.feeder), ("coordinates", file.coordinates)):
        if name and (located := locate(path.parent, name)):
            found[key] = located
        elif name:
            problems.add(f"{path}: {key}", f"there is no file {name!r} in {path.parent.resolve()}")
    if "feeder" not in found:
        problems.check()
    feeder = read_feeder(found["feeder"])
    if "coordinates" in found:
        notes = list(feeder.notes)
        points = read_coordinates(found["coordinates"], feeder.buses, notes)
        feeder = replace(feeder, coordinates=points, notes=tuple(dict.fromkeys(notes)))
    return build_case(path, file, feeder, problems)
