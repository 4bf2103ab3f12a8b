"""A name in a user's code, written "file.py:Name" or "package.module:Name"."""

import sys
import sysconfig
import traceback
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from twin.core.errors import InputError, suggest
from twin.core.namesake import prefer_namesake_in
from twin.plugins.errors import CodeError

_NOT_THE_USERS = (
    "<",
    str(Path(__file__).parent.parent),
    *(sysconfig.get_path(part) for part in ("stdlib", "purelib", "platlib")),
)


@dataclass(frozen=True)
class Reference:
    """The place of a user's code. Files are relative to the settings' `folder`; modules may be there too."""

    source: str
    name: str
    folder: Path

    @classmethod
    def parse(cls, text: str, folder: Path) -> "Reference":
        """Read a reference, running none of its code. Raises InputError if its file or package is missing."""
        source, _, name = (part.strip() for part in text.rpartition(":"))
        reference = cls(source, name, folder.absolute())
        if not (_is_dotted(name) and (reference.file or _is_dotted(source))):
            raise InputError(f'{text!r} names no code; write "file.py:Name" or "package.module:Name"')
        if reference.file and not reference.file.is_file():
            nearby = [each.name for each in reference.file.parent.glob("*.py")]
            mend = suggest(reference.file.name, nearby) if nearby else "paths start at the settings file"
            raise InputError(f"there is no file {reference.file}; {mend}")
        package = source.partition(".")[0]
        if not (reference.file or PathFinder.find_spec(package, [str(folder)]) or find_spec(package)):
            raise InputError(
                f"there is no package {package!r}; install it where twin is, or put it beside the settings"
            )
        return reference

    def __str__(self) -> str:
        return f"{self.source}:{self.name}"

    @property
    def file(self) -> Path | None:
        return self.folder / Path(self.source).expanduser() if self.source.endswith(".py") else None

    def load(self) -> Any:
        """Import the named object. This runs the user's code, so it is for a worker process."""
        home = str(self.file.parent if self.file else self.folder)
        if home not in sys.path:
            # Last, so that a neighbour called queue.py or twin.py hides nothing.
            sys.path.append(home)
        prefer_namesake_in(home)
        try:
            module = _run_file(self.file) if self.file else import_module(self.source)
        except (Exception, SystemExit) as error:
            mend = "; install it where twin is" if isinstance(error, ModuleNotFoundError) else ""
            raise CodeError(f"cannot be imported: {describe_error(error)}{mend}") from None
        try:
            return reduce(getattr, self.name.split("."), module)
        except AttributeError:
            defined = [name for name, each in vars(module).items() if callable(each) and name[0] != "_"]
            raise CodeError(f"is not defined; {suggest(self.name, defined)}") from None


def _is_dotted(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))


def _run_file(path: Path) -> ModuleType:
    spec = spec_from_file_location(f"_own_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def describe_error(error: BaseException) -> str:
    """Describe an exception on one line, with the last place in the user's own files that it passed."""
    # SimPy raises a copy from its event loop; the place is in the original.
    chain = filter(None, (error, error.__cause__))
    frames = [frame for each in chain for frame in traceback.extract_tb(each.__traceback__)]
    own = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    message = " ".join(str(error).split())[:300]
    return f"{type(error).__name__}{': ' if message else ''}{message}{place}"
