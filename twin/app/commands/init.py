"""`twin init`."""

import shlex
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from twin.app.commands.options import DEFAULT_CONFIG, say
from twin.core.errors import InputError, suggest

_TEMPLATES = ("contact_center", "queue_network", "simpy", "python")


def command(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="[TEMPLATE] DIR",
            help=f"One of {', '.join(_TEMPLATES)} (the first by default), and a folder.",
        ),
    ],
    config: Annotated[
        Path, typer.Option("--config", "-c", metavar="FILE", help="What to call the settings file in DIR.")
    ] = DEFAULT_CONFIG,
) -> None:
    template, folder = _chosen(arguments)
    sources = {
        folder / (config.name if each.name == DEFAULT_CONFIG.name else each.name): each
        for each in (files("twin.app") / "templates" / template).iterdir()
        if each.is_file()
    }
    if taken := sorted(path.name for path in sources if path.exists() or path.is_symlink()):
        raise InputError(
            f"{folder} has {', '.join(taken)} already, so nothing was written; name another folder"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(sources):
            path.write_bytes(sources[path].read_bytes())
            print(path)
    except OSError as error:
        problem = f"{error.filename} cannot be written: {error.strerror}"
        raise InputError(f"{problem}; name another folder") from None
    if template == "simpy" and not find_spec("simpy"):
        say("This model needs SimPy: pip install simpy")
    say(f"Next: twin check -c {shlex.quote(str(folder / config.name))}")


def _chosen(arguments: list[str]) -> tuple[str, Path]:
    *named, folder = arguments
    if len(named) > 1:
        raise InputError("there are too many arguments; write twin init TEMPLATE DIR")
    if not named and folder in _TEMPLATES:
        raise InputError(
            f"{folder} is a template; add the folder to write to, as in twin init {folder} my-twin"
        )
    template = named[0] if named else _TEMPLATES[0]
    if template not in _TEMPLATES:
        raise InputError(f"there is no template {template!r}; {suggest(template, _TEMPLATES)}")
    return template, Path(folder).expanduser()
