"""Where the buses are on a map."""

import math
import re
from pathlib import Path

from gridmend.case.model import Bus, Named
from gridmend.case.problems import some
from gridmend.case.script import Script
from gridmend.case.text import read_text

Points = dict[str, tuple[float, float]]


def read_coordinates(path: Path, buses: Named[Bus], notes: list[str]) -> Points:
    """Read lines of bus, x and y. No plan depends on them, so a bad line is only noted."""
    points: Points = {}
    unknown, unread = [], []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = _cells(re.split("!|//", line)[0])
        if not cells:
            continue
        bus = buses.spelling(cells[0])
        try:
            x, y = (float(cell.replace(",", ".")) for cell in cells[1:3])
        except ValueError:
            x = y = math.nan
        if not math.isfinite(x + y):
            if bus or points:  # else a title or a header
                unread.append(str(number))
        elif bus:
            points[bus] = x, y
        else:
            unknown.append(cells[0])
    if unread:
        notes.append(f"lines of {path.name} that are not a bus, x and y: {some(unread)}")
    if unknown:
        notes.append(f"buses in {path.name} that the feeder lacks: {some(unknown)}")
    if not points:
        notes.append(f"{path.name} places none of the feeder's buses")
    return points


def script_coordinates(script: Script, buses: Named[Bus]) -> Points:
    points: Points = {}
    for path, latitude_first in script.coordinate_files:
        for bus, (x, y) in read_coordinates(path, buses, script.notes).items():
            points[bus] = (y, x) if latitude_first else (x, y)
    placed = ((buses.spelling(bus), point) for bus, point in script.coordinates.items())
    return points | {bus: point for bus, point in placed if bus}


def _cells(line: str) -> list[str]:
    """Commas part the cells only where nothing else does, since they may be decimal commas."""
    quoted = re.findall(r'"([^"]*)"', line)
    if len(quoted) >= 2 and any("," in cell for cell in quoted):
        return [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,;"]+)', line)]
    cells = re.findall(r"""[^\s;|"']+""", line)
    if len(cells) < 3 or any(cell[0] == "," or cell[-1] == "," for cell in cells):
        cells = re.findall(r"""[^\s,;|"']+""", line)
    return cells
