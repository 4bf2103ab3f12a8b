"""Apply changes to the state, the system and the submodels of an experiment."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from twin.core.errors import InputError, suggest
from twin.decisions.parameters import changed_instances
from twin.experiments.setup import Setup
from twin.models.blueprint import Blueprint, build_blueprint
from twin.models.plugin.model import PythonModel
from twin.reading.values import find_name, resembles
from twin.settings.changes import Change, as_number

_INVALID_VALUE = "\0"


def changed(setup: Setup, changes: Sequence[Change]) -> Setup:
    """Return a paired setup with the changes made. Raises InputError for one that cannot be made."""
    blueprint = changed_system(setup.blueprint, changes)
    state = setup.snapshot.written_state
    for change in changes:
        if change.path[0] == "state":
            state = _changed_state(blueprint, state, change)
    snapshot = blueprint.snapshot_of(state, setup.snapshot.time)
    if mark := getattr(blueprint.model, "as_scenario", None):
        snapshot = replace(snapshot, state=mark(snapshot.state, setup.snapshot.state))
    setup = setup.paired(blueprint=blueprint, snapshot=snapshot)
    return setup.paired(changed_instances(setup, changes))


def changed_system(blueprint: Blueprint, changes: Sequence[Change]) -> Blueprint:
    if not (changes := [each for each in changes if each.path[0] == "system"]):
        return blueprint
    model, system = blueprint.model, blueprint.settings.system
    for change in changes:
        system = _edited(system, change, model)
    blueprint = blueprint.with_settings(system=system)
    if isinstance(model, PythonModel):
        return replace(blueprint, model=model.with_system(system))
    try:
        return build_blueprint(blueprint.name, blueprint.settings, Path())
    except InputError as error:
        raise InputError(str(error).replace(f"twins.{blueprint.name}.", "")) from None


def _default(model: object, change: Change) -> Any:
    """Return a built-in model's default for the setting that `change` names, or None."""
    found = getattr(model, "system", None)
    for key in change.path[1:]:
        found = found.get(key) if isinstance(found, dict) else getattr(found, key, None)
    return found


def _changed_state(blueprint: Blueprint, state: Mapping[str, Any], change: Change) -> Mapping[str, Any]:
    """Change a state. A path that the model ignores is refused, or a typo would pass for no effect."""
    edited = _edited(state, change)
    if isinstance(blueprint.model, PythonModel) or _is_read(blueprint, state, change):
        return edited
    raise InputError(
        f"{change.place}: the model reads no such part of the state; "
        f"{suggest(change.path[1], [*state, *blueprint.model.example_state()])}"
    )


def check_state_path(blueprint: Blueprint, change: Change) -> None:
    """Check a path's first key, for a built-in model. No more can be checked before a snapshot has come."""
    if not isinstance(blueprint.model, PythonModel):
        _changed_state(blueprint, blueprint.model.example_state(), Change(change.path[:2], "=", None))


def _is_read(blueprint: Blueprint, state: Mapping[str, Any], change: Change) -> bool:
    """Say whether the model reads this path, by seeing if it refuses an invalid value there."""
    try:
        blueprint.model.read_state(_edited(state, Change(change.path, "=", _INVALID_VALUE)))
    except InputError:
        return True
    return False


def _edited(tree: Mapping[str, Any], change: Change, model: object = None) -> dict[str, Any]:
    edited = copy.deepcopy(dict(tree))
    node: Any = edited
    for depth, written in enumerate(change.path[1:-1], 2):
        key = _key(node, written, change)
        inner = node[key] if isinstance(node, list) else node.get(key)
        if not isinstance(inner, dict | list):
            # Where there is one group or class, its number may stand bare.
            node[key] = {} if inner is None else {change.path[depth]: inner}
        node = node[key]
    key = _key(node, change.path[-1], change)
    current = node[key] if isinstance(node, list) else node.get(key)
    if current is None and model is not None and change.operator != "=":
        current = _default(model, change)
    node[key] = change.value if change.operator == "=" else _adjusted(current, change)
    return edited


def _key(node: Any, written: str, change: Change) -> Any:
    if isinstance(node, list):
        if not (written.isdecimal() and int(written) < len(node)):
            raise InputError(
                f"{change.place}: {written!r} is not a place in a list of {len(node)}; "
                "count from 0, or set the whole list"
            )
        return int(written)
    names = {str(key): key for key in node}
    if (found := find_name(written, names)) is not None:
        return names[found]
    for name in names:
        if resembles(written, name) and _without_digits(written) != _without_digits(name):
            raise InputError(f"{change.place}: there is no key {written!r}; did you mean {name!r}?")
    return written


def _without_digits(name: str) -> str:
    """Drop a name's digits, since `station_2` beside `station_1` is another key and not a typo."""
    return "".join(each for each in name if not each.isdigit())


def _adjusted(current: Any, change: Change) -> float:
    if (number := as_number(current)) is None:
        found = "is not given" if current is None else f"is {current!r:.60}, not a number"
        raise InputError(f"{change.place} {found}, so {change.operator} cannot change it; set it with =")
    result = float(change.applied_to(number))
    if not math.isfinite(result):
        raise InputError(f"{change} gives no finite number; choose a smaller value")
    return round(result) if math.isclose(result, round(result), rel_tol=1e-12) else result
