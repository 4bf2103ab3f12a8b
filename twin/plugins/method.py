"""Find the method to call in what a user named, be it a class, an object or a function."""

import inspect
import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from twin.plugins.errors import CodeError
from twin.plugins.reference import Reference


def method_of(
    source: object, name: str, parameters: Sequence[str], options: Mapping[str, Any], lacking: str = ""
) -> Callable[..., Any]:
    """Return the method `name` of `source`. A `Reference` is loaded, and its class made, once a process.

    A function stands for the method, unless `lacking` says what it means to have none.
    """
    if isinstance(source, Reference):
        return _loaded(source, name, tuple(parameters), pickle.dumps(dict(options)), lacking)
    wanted = f"{name}({', '.join(parameters)})"
    if inspect.isclass(source):
        _check_call(source, "cannot be made from its settings", **options)
        source, options = source(**options), {}
    if lacking and not hasattr(source, name):
        raise CodeError(f"{lacking}, since it has no method {wanted}")
    method = getattr(source, name, source)
    if not callable(method):
        raise CodeError(f"has no method {wanted}; add one, or name a function with those arguments")
    _check_call(method, f"cannot be called as {wanted}", *parameters, **options)
    return lambda *arguments: method(*arguments, **options)


@cache
def _loaded(
    source: Reference, name: str, parameters: tuple[str, ...], options: bytes, lacking: str
) -> Callable[..., Any]:
    return method_of(source.load(), name, parameters, pickle.loads(options), lacking)


def _check_call(function: Callable[..., Any], problem: str, /, *arguments: object, **options: object) -> None:
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError as error:
        raise CodeError(f"{problem}: {error}") from None
    except ValueError:
        return  # Compiled functions may show no signature.
