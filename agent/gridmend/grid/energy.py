"""How much a source of limited energy may give, if it is to last to the horizon."""

from gridmend.case.model import Case
from gridmend.grid.islands import islands_of, nominal_kw
from gridmend.grid.state import GridState


def lasting_kw(case: Case, state: GridState, now_s: float) -> dict[str, float]:
    """The most settled output of each such source from now on."""
    left_h = (case.horizon_s - now_s) / 3600
    if left_h <= 0:
        return {}
    lasting = {}
    for name, meter in state.meters.items():
        kwh = case.sources[name].kwh - meter.kwh_at(now_s) - _cold_kwh(case, state, name)
        lasting[name] = max(kwh, 0.0) / left_h
    return lasting


def _cold_kwh(case: Case, state: GridState, source: str) -> float:
    """Meters count settled output. All that cold load draws beyond it falls on the reference."""
    curve, islands = case.cold_load, islands_of(case, state)
    if curve is None:
        return 0.0
    kw = nominal_kw(case, state, (n for n in state.cold_since if islands.of_load(n) == source))
    return kw * (curve.factor - 1) * min(curve.hold + curve.decay, case.horizon_s) / 3600
