"""`twin retry`."""

from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName
from twin.app.daemon.control import ask


def command(config: Config = DEFAULT_CONFIG, twin: TwinName = None) -> None:
    print(ask(config, twin, "retry", None))
