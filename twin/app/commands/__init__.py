"""The `twin` command: one module a subcommand, each with a function `command`."""

import sys
from importlib import import_module

import typer

from twin.core.errors import InputError, TwinError

_COMMANDS = (
    "run",
    "demo",
    "init",
    "check",
    "import",
    "replay",
    "backtest",
    "status",
    "whatif",
    "advise",
    "metamodel",
    "compare",
    "assess",
    "retrain",
    "rollback",
    "export",
    "backup",
)


def _application(wanted: str | None) -> typer.Typer:
    application = typer.Typer(
        help="Forecast what a system will do next, say how far to trust that, and what to mend.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    application.callback()(lambda: None)
    # Importing only the command that runs keeps the light ones quick to start.
    for name in [wanted] if wanted in _COMMANDS else _COMMANDS:
        module = "import_log" if name == "import" else name
        application.command(name)(import_module(f"{__name__}.{module}").command)
    return application


def main() -> None:
    try:
        _application(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="twin")
    except TwinError as error:
        print(f"twin: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
