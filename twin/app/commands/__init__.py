"""The `twin` command: one module a subcommand, each with a function `command`.

Only the subcommand that is asked for is imported, since the models take seconds to load.
"""

import sys
from importlib import import_module

import typer

from twin.core.errors import InputError, TwinError

_COMMANDS = {
    "run": "Run the daemon. SIGHUP reloads the settings; SIGTERM or Ctrl-C stops it.",
    "demo": "Watch a twin follow a simulated contact centre, notice that it slows down, and retrain.",
    "init": "Write a twin of your own: from your log with --from, or from a template with sample data.",
    "check": "Validate the settings, the data and the model, and run one small forecast.",
    "import": "Turn an event log into snapshots, one JSON object a line, each using nothing after its time.",
    "replay": "Publish snapshots over MQTT, in the file's order.",
    "backtest": "Run the daemon's own pipeline over a file, with no broker and no look-ahead, and sum it up.",
    "status": "Say what the next epoch will bring, whether each twin can be trusted, and what to do if not.",
    "whatif": "Compare a scenario with the present, or sweep one value to find what meets a target.",
    "staff": "Plan the fewest agents or servers for each epoch ahead that meet a target, beside the roster.",
    "advise": "Say where more observations narrow a KPI's interval most, and by how much.",
    "metamodel": "For a slow simulator: confidence intervals and Shapley effects from a few hundred"
    " replications.",
    "compare": "Compare ways of collecting data, by the variance and the coverage that each yields.",
    "assess": "Train a predictor on simulated data, and test it across the uncertain parameters.",
    "retrain": "Have the running daemon fit a challenger now. It is promoted only if it predicts better.",
    "rollback": "Have the running daemon return a submodel to an earlier version.",
    "retry": "Have the running daemon run again the snapshots that it set aside.",
    "export": "Write what the store holds to stdout, whether or not the daemon is running.",
    "backup": "Copy the store as it is at one moment, whether or not the daemon is running.",
}


def _application(wanted: str | None) -> typer.Typer:
    application = typer.Typer(
        help="Forecast what a system will do next, say how far to trust that, and what to mend.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    application.callback()(lambda: None)
    for name, summary in _COMMANDS.items():
        module = f"{__name__}.{'import_log' if name == 'import' else name}"
        # The others are only listed, in the help and in the hint for a misspelt name.
        application.command(name, help=summary)(
            import_module(module).command if name == wanted else lambda: None
        )
    return application


def main() -> None:
    wanted = next((word for word in sys.argv[1:] if word in _COMMANDS), None)
    try:
        _application(wanted)(prog_name="twin")
    except TwinError as error:
        print(f"twin: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
