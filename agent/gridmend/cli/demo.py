"""`gridmend demo`."""

import json
import logging
from typing import TYPE_CHECKING

from gridmend.cli.common import CaseArgument, JsonFlag, terminal

if TYPE_CHECKING:
    from gridmend.case.model import Case
    from gridmend.grid.state import GridState


def demo(case: CaseArgument = "ieee123-islanded", as_json: JsonFlag = False) -> None:
    """Watch a restoration: a broker, the agent and simulated crews, on a fast clock."""
    from gridmend.case.load import load_case
    from gridmend.cli.timeline import Timeline
    from gridmend.service.broker import run
    from gridmend.service.logs import log_as_json
    from gridmend.study import demo as study

    log_as_json(logging.ERROR)
    model = load_case(case)
    if as_json:
        run(study.demo(model, lambda message: print(json.dumps(message), flush=True)))
        return
    console = terminal()
    console.print(f"{_opening(model)}\n")
    end = run(study.demo(model, Timeline(console).show))
    console.print(f"\n{_ending(model, end.belief.grid)}")


def _opening(case: "Case") -> str:
    from gridmend.case.units import span
    from gridmend.plan.report import listing

    unknown = [name for name, switch in case.switches.items() if switch.operability == "unknown"]
    sentences = [
        f"{case.name}: normal supply is expected back in {span(case.horizon_s)}.",
        f"Until then {listing(list(case.sources))} must carry the load."
        if case.sources and not case.utility
        else "",
        f"Crews are on their way to inspect {listing(unknown)}." if unknown else "",
        "They talk to the agent over MQTT, and each instruction is approved automatically.",
        "UB is the best result if every uninspected switch works, and LB if none does."
        if unknown
        else "",
    ]
    return " ".join(filter(None, sentences))


def _ending(case: "Case", end: "GridState") -> str:
    from gridmend.grid.events import start_state
    from gridmend.grid.islands import nominal_kw, served, weighted_kw

    loads = served(case, end) - served(case, start_state(case))
    if not loads:
        return "No load could be restored."
    names = ", ".join(name for name in case.loads if name in loads)
    kw, weighted = nominal_kw(case, end, loads), weighted_kw(case, end, loads)
    return f"Restored {kw:,.1f} kW ({weighted:,.1f} weighted): {names}."
