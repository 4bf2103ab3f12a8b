"""Leave the name `connectors` to a module of the user's, and go on using ours under another.

Our own code says `connectors` too, so once there are two, its import statements are redirected.
"""

import builtins
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from os.path import abspath, dirname, isfile, join, realpath
from types import ModuleType
from typing import Any

_NAME, _ALIAS = "connectors", "_twin_connectors"
_OURS = join(dirname(dirname(dirname(abspath(__file__)))), _NAME, "__init__.py")


def tolerate_namesake() -> None:
    """Make way if the import path has another `connectors` before ours, as beside a user's script."""
    if _is_another(find_spec(_NAME)):
        _make_way()


@cache
def prefer_namesake_in(folder: str) -> None:
    """From now on, `import connectors` gives users' code the one in `folder`, if there is one."""
    if _is_another(PathFinder.find_spec(_NAME, [folder])):
        _make_way()
        sys.meta_path.insert(0, _Finder(folder))


class _Finder:
    def __init__(self, folder: str) -> None:
        self._folder = folder

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [self._folder]) if name == _NAME else None


def _is_another(spec: ModuleSpec | None) -> bool:
    return spec is not None and realpath(spec.origin or "") != realpath(_OURS) and isfile(_OURS)


def _make_way() -> None:
    if _ALIAS in sys.modules:
        return
    if _NAME in sys.modules and not _is_another(sys.modules[_NAME].__spec__):
        for name in [each for each in sys.modules if _root(each) == _NAME]:
            sys.modules[_aliased(name)] = module = sys.modules.pop(name)
            module.__name__ = _aliased(name)
    else:
        spec = spec_from_file_location(_ALIAS, _OURS)
        assert spec is not None and spec.loader is not None
        sys.modules[_ALIAS] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
    plain_import = builtins.__import__

    def redirecting_import(
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        if _root(name) == _NAME and _root((globals or {}).get("__name__", "")) in ("twin", _ALIAS):
            name = _aliased(name)
        return plain_import(name, globals, locals, fromlist, level)

    builtins.__import__ = redirecting_import


def _root(name: str) -> str:
    return name.partition(".")[0]


def _aliased(name: str) -> str:
    return _ALIAS + name.removeprefix(_NAME)
