"""The three-load case with names that are markup and formulas, tokens, and the command."""

import structlog
from typer.testing import CliRunner

from gridmend.cli.main import app
from support import ROOT

HTML_SWITCH = "</script><img src=x onerror=alert(1)>&amp;"
FORMULA_LOAD = "=1+2"
TOKENS = {role: f"{role}-0123456789abcdef" for role in ("operator", "crew", "viewer")}


def run(*arguments):
    """The command, in this process. Gives what it printed."""
    try:
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    finally:
        structlog.reset_defaults()  # or it would go on writing to the runner's closed stream
    assert result.exit_code == 0, result.output
    return result.stdout


def awkward_case(folder):
    cases = ROOT / "configs" / "cases"
    (folder / "master.dss").write_text((cases / "three-loads" / "master.dss").read_text())
    text = (cases / "three-loads.toml").read_text()
    for old, new in {
        "three-loads/master.dss": "master.dss",
        'name = "SW-B"': f'name = "{HTML_SWITCH}", line = "SW-B"',
        "horizon = 1000": 'horizon = "10h"',  # which no slow machine reaches
        "CL-C": FORMULA_LOAD,
    }.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def tokens_file(folder):
    (folder / "tokens").write_text("".join(f"{role} {token}\n" for role, token in TOKENS.items()))
    return folder / "tokens"
