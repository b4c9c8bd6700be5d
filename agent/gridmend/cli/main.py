"""The `gridmend` command. Each subcommand imports its solvers only once it runs."""

import sys

import typer

from gridmend.cli import check, demo, export, init, plan, replay, send, serve
from gridmend.errors import InputError, RunError

app = typer.Typer(
    help="Advise on restoring a power distribution grid.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.command()(init.init)
app.command()(check.check)
app.command()(plan.plan)
app.command()(serve.serve)
app.command()(send.send)
app.command()(replay.replay)
app.command()(export.export)


@app.callback()
def _commands() -> None:
    """Advise on restoring a power distribution grid."""


def main() -> None:
    try:
        app(prog_name="gridmend")
    except (InputError, RunError) as error:
        for line in str(error).splitlines():
            print(f"gridmend: {line}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
