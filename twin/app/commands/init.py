"""`twin init`."""

import re
import shlex
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.app.commands.options import DEFAULT_CONFIG, assignments, say
from twin.core.errors import InputError, suggest

_TEMPLATES = ("contact_center", "queue_network", "simpy", "python")
_SETTABLE = ("model", "files", "import")
_HEADING = "# Written by `twin init --from`. Check the lines marked as a guess.\n\n"


def command(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TEMPLATE] DIR",
            help=f"One of {', '.join(_TEMPLATES)} (the first by default), and a folder.",
        ),
    ] = None,
    config: Annotated[
        Path, typer.Option("--config", "-c", metavar="FILE", help="What to call the settings file in DIR.")
    ] = DEFAULT_CONFIG,
    logs: Annotated[
        list[str] | None,
        typer.Option("--from", metavar="LOG...", help="Find the settings from these logs, with no template."),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="With --from: the twin's zone, such as Europe/Dublin.")
    ] = None,
    epoch: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="With --from: how far each forecast looks, such as 30m."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="With --from: overrule a guess, as in files.date_order=dmy. May be repeated.",
        ),
    ] = None,
) -> None:
    flags = {("timezone",): timezone, ("epoch",): epoch}
    given = {key: value for key, value in flags.items() if value is not None} | _given(settings or [])
    if not arguments:
        raise InputError("name a folder to write to, as in twin init --from calls.csv my-twin")
    if logs:
        # A flag takes one value, so the other logs are among the arguments.
        *others, folder = arguments
        _from_logs(
            [Path(each).expanduser() for each in (*logs, *others)],
            Path(folder).expanduser() / config.name,
            given,
        )
    elif given:
        raise InputError(
            "--timezone, --epoch and --set go with --from LOG; in a template, edit the settings file"
        )
    else:
        _from_template(*_chosen(arguments), config.name)


def _given(texts: list[str]) -> dict[tuple[str, ...], Any]:
    found = {}
    for name, text in assignments(
        "--set", [re.sub(r"=$", '=""', each) for each in texts], "files.date_order=dmy"
    ).items():
        key = tuple(name.split(".", 2))
        if key[0] not in _SETTABLE or (len(key) == 1) != (key[0] == "model"):
            raise InputError(
                f"--set: {name!r} is not model, files.KEY or import.KEY; change it in the settings file"
            )
        try:
            # A column may be called 12 or true.
            is_word = len(key) == len(("import", "columns", "role")) and not text.startswith(('"', "["))
            found[key] = text if is_word else tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            found[key] = text
    return found


def _from_logs(logs: list[Path], config: Path, given: Mapping[tuple[str, ...], Any]) -> None:
    # The models take seconds to load, and a template needs none of them.
    from twin.ingest.survey.draft import unused_name
    from twin.ingest.survey.survey import survey

    if config.parent.is_file():
        raise InputError(f"{config.parent} is a file; end the command with the folder to write to")
    _check_free([config])
    try:
        draft = survey(logs, unused_name(config.parent.resolve().name, (), "twin"), given)
    except InputError as error:
        raise InputError(
            re.sub(r"set the twin's (files\.\w+) to ", r"run again with --set \1=", str(error))
        ) from None
    _write({config: (_HEADING + draft.text()).encode()})
    width = max(len(subject) for subject, _ in draft.findings)
    for subject, finding in draft.findings:
        print(f"{subject:<{width}}  {finding}")
    print(f"Wrote {config}; check the lines marked as a guess.")
    snapshots, own = shlex.quote(str(config.with_name("snapshots.jsonl"))), shlex.quote(str(config))
    say(f"Next: twin import -c {own} {shlex.join(map(str, logs))} > {snapshots}")
    say(f"Then: twin backtest -c {own} {snapshots}")


def _from_template(template: str, folder: Path, config: str) -> None:
    contents = {
        folder / (config if each.name == DEFAULT_CONFIG.name else each.name): each.read_bytes()
        for each in (files("twin.app") / "templates" / template).iterdir()
        if each.is_file()
    }
    _check_free(list(contents))
    _write(contents)
    print(*sorted(contents), sep="\n")
    if template == "simpy" and not find_spec("simpy"):
        say("This model needs SimPy: pip install simpy")
    say(f"Next: twin check -c {shlex.quote(str(folder / config))}")


def _check_free(paths: list[Path]) -> None:
    if taken := sorted(path.name for path in paths if path.exists() or path.is_symlink()):
        raise InputError(
            f"{paths[0].parent} has {', '.join(taken)} already, so nothing was written; name another folder"
        )


def _write(contents: Mapping[Path, bytes]) -> None:
    try:
        for path, content in sorted(contents.items()):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        problem = f"{error.filename} cannot be written: {error.strerror}"
        raise InputError(f"{problem}; name another folder") from None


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
