"""Reports in Chromium, CSV, and the script in a plain OpenDSS."""

import csv
import json
import math
import re

import opendssdirect
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from console.props import FORMULA_LOAD, HTML_SWITCH, awkward_case
from gridmend.case.load import load_case
from gridmend.cli.main import app
from gridmend.console.outcome import situations
from gridmend.errors import InputError
from gridmend.verify.ac import PowerFlow
from support import write_case
from tiny import feeder, line, load, switch, table, tie

IS_DRAWN = "(c) => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(Boolean)"


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def opened(visit, path, maps, charts):
    page = visit(path.as_uri())
    expect(page.locator(".sheet canvas")).to_have_count(maps)
    expect(page.locator(".chart svg")).to_have_count(charts)
    for canvas in page.locator(".sheet canvas").element_handles():
        page.wait_for_function(IS_DRAWN, arg=canvas)
    assert page.locator("img").count() == 0
    return page


def test_a_plan_prints_as_a_numbered_order_with_room_to_sign(visit, tmp_path):
    report, sheet = tmp_path / "plan.html", tmp_path / "plan.csv"
    flags = ("--operable", HTML_SWITCH, "--operable", "SW-C", "--html", report, "--csv", sheet)
    plan = json.loads(run("plan", awkward_case(tmp_path), *flags, "--json"))
    texts = [step["text"] for step in plan["steps"]]
    assert f"Close {HTML_SWITCH}" in texts

    page = opened(visit, report, maps=2, charts=2)
    page.emulate_media(media="print")
    rows = page.locator(".order tbody tr")
    expect(rows.locator("td:nth-child(1)")).to_have_text([str(n + 1) for n in range(len(texts))])
    expect(rows.locator("td:nth-child(2)")).to_have_text(texts)
    assert rows.first.locator(".sign").last.bounding_box()["height"] > 30
    expect(page.get_by_text("Authorized by")).to_be_visible()
    expect(page.locator(".tools").first).to_be_hidden()
    expect(page.locator(".premises")).to_contain_text("Not inspected: do not operateSW-A")

    assert sheet.read_bytes().startswith(b"\xef\xbb\xbf")
    steps = list(csv.DictReader(sheet.read_text(encoding="utf-8-sig").splitlines()))
    assert [step["text"] for step in steps] == texts
    assert f"'{FORMULA_LOAD}" in [step["devices"][: 1 + len(FORMULA_LOAD)] for step in steps]


def test_a_replay_a_simulation_and_a_sweep_have_reports(visit, tmp_path):
    case, log, report = awkward_case(tmp_path), tmp_path / "log.jsonl", tmp_path / "report.html"
    said = {"id": "m1", "time": 100, "type": "operability", "switch": HTML_SWITCH, "operable": True}
    log.write_text(json.dumps(said))
    run("replay", case, log, "--auto-confirm", "--policy", "act-now", "--html", report)
    page = opened(visit, report, maps=2, charts=2)
    expect(page.locator(".totals")).to_contain_text("3.0 kWh")  # 12 weighted kW for 900 s
    expect(page.locator(".timeline")).to_contain_text(f"{HTML_SWITCH} is operable")

    policies = ("--policy", "act-now", "--policy", "paper")
    run("simulate", case, "--runs", 2, "--workers", 1, *policies, "--html", report)
    page = opened(visit, report, maps=1, charts=2)
    expect(page.locator("tbody td:first-child")).to_have_text(["clairvoyant", "act-now", "paper"])

    script = feeder(
        switch("S1", "sub", "a"), line("Big", "a", "b"), load("x", "b", 300),
        switch("S2", "sub", "c"), line("Small", "c", "d"), load("y", "d", 100),
    )  # fmt: skip
    run("sweep", write_case(tmp_path, script), "--workers", 1, "--html", report)
    page = opened(visit, report, maps=1, charts=0)
    expect(page.locator("tbody tr").first).to_contain_text(re.compile(r"1,200\.0\s*300\.0"))


def test_bare_flags_print_and_no_input_is_overwritten(tmp_path):
    case = awkward_case(tmp_path)
    assert run("plan", "--csv", "--operable", "SW-A", case).startswith("step,at_s,")
    assert "Nothing is live" in run("plan", case, "--export-dss")
    before = (tmp_path / "master.dss").read_text()
    for flags, words in [
        (["--export-dss", tmp_path / "master.dss"], "is an input"),
        (["--html", tmp_path / "x", "--csv", tmp_path / "x"], "another output"),
        (["--html", tmp_path / "absent" / "x.html"], "cannot be written"),
        (["--csv", "--json"], "only one result"),
    ]:
        with pytest.raises(InputError, match=words):
            run("plan", case, *flags)
    assert (tmp_path / "master.dss").read_text() == before


BY_A_TIE = feeder(
    switch("CB", "sub", "a"),
    line("Faulted", "a", "b"),
    switch("S", "b", "c"),
    line("Long", "sub", "d", ohms=4),
    "New Line.Ideal bus1=d bus2=e r1=0 x1=0 r0=0 x0=0 c1=0 c0=0",
    switch("Tie", "e", "c"),
    "Open Line.Tie 1",
    tie("Unused", "e", "a"),
    load("near", "a", 50),
    load("far", "c", 1300, 900),
    "New Capacitor.C bus1=e kv=12.47 kvar=1200",
    "New CapControl.C element=Line.Long capacitor=C type=current ctratio=1 on=500 off=400",
)
NETWORKED = "\n".join(
    [
        "utility = false",
        table("source", "G1", bus="b", kw=300),
        table("source", "G2\\u00e9", bus="c", kw=300),
        table("load", "elastic", weight=1, switchable=True, min_share=0.2),
        table("load", "new", bus="c", kw=[50, 90, 70], kvar=30, weight=2),
    ]
)
ISLAND = feeder(switch("CB", "sub", "a"), line("L1", "a", "b"), line("L2", "b", "c", ohms=3))


@pytest.mark.parametrize(
    ("script", "keys", "feature"),
    [
        (BY_A_TIE, 'faults = ["Faulted"]', '"capacitors"'),
        (ISLAND + load("elastic", "a", 500), NETWORKED, '"pq"'),
    ],
    ids=["an opened tie, an ideal switch, a capacitor", "two generators, an elastic load"],
)
def test_plain_opendss_solves_the_script_to_the_same_voltages(tmp_path, script, keys, feature):
    path, exported = write_case(tmp_path, script, keys), tmp_path / "end.dss"
    printed = run("plan", path, "--json", "--export-dss", exported)
    assert feature in printed
    case, plan = load_case(path), json.loads(printed)
    (tmp_path / "feeder.dss").unlink()  # it stands alone

    dss = opendssdirect.NewContext()
    dss.Text.Command(f'redirect "{exported}"')
    found = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    flow = PowerFlow(case).solve(situations(case, plan)[-1].grid, math.inf)
    for node, (bus, phase) in enumerate(case.feeder.nodes):
        assert found.get(f"{bus.name}.{phase}", 0.0) == pytest.approx(flow.v_pu[node], abs=1e-5)
    lowest = min(pu for pu in found.values() if pu > 0.1)
    assert lowest == pytest.approx(plan["steps"][-1]["v_min_pu"], abs=1e-4)
