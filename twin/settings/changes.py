"""Parse what-if changes, sweeps, parameter ranges and the names of quantiles."""

import json
import math
import re
from collections.abc import Container
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

from twin.core.clock import parse_duration
from twin.core.errors import InputError, suggest

_PLACES = ("state", "system", "submodels")
_CHANGE = re.compile(r"\s*([^=]+?)\s*([-+*]?=)\s*(.*?)\s*", re.DOTALL)
_RANGE = re.compile(r"(.+?)\.\.(.+?)(?::(.+))?")
_QUANTILE = re.compile(r"(.+)\.p(\d+(?:\.\d+)?)")
_MOST_SWEPT = 200
_POINTS_WITHOUT_A_STEP = 11


def as_number(value: object) -> float | None:
    """Read a finite number, a duration (as seconds) or a percentage (as a share). Whole ones are ints."""
    if isinstance(value, str):
        text = value.strip()
        try:
            value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            try:
                value = parse_duration(text)
            except ValueError:
                return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        return None
    return int(value) if value == int(value) and abs(value) < 2**53 else value


@dataclass(frozen=True)
class Change:
    """One what-if change. `path` starts with state, system or submodels; `operator` is =, +=, -= or *=."""

    path: tuple[str, ...]
    operator: str
    value: Any

    @classmethod
    def parse(cls, text: object) -> Self:
        if isinstance(text, cls):
            return text
        found = _CHANGE.fullmatch(text) if isinstance(text, str) else None
        if not found or not found[3] or found[3].startswith("="):
            raise InputError(f"{text!r:.80} is not a change; write PATH=VALUE, as in state.agents.general=7")
        path, operator, written = parse_path(found[1]), found[2], found[3]
        if operator == "=" and written.startswith("+"):
            raise InputError(f"{text!r:.80} could set or add; write += to add, or leave out the plus")
        if operator == "=" and path[0] != "submodels":
            return cls(path, operator, _decoded(written))
        number = _number(found.string, written)
        if written.endswith("%") and operator in ("+=", "-="):
            return cls(path, "*=", 1 + number if operator == "+=" else 1 - number)
        return cls(path, operator, number)

    @property
    def place(self) -> str:
        return ".".join(self.path)

    def __str__(self) -> str:
        return f"{self.place} {self.operator} {json.dumps(self.value)}"

    def applied_to(self, current: Any) -> Any:
        """Return the new value of `current`, which is a number or an array."""
        match self.operator:
            case "+=":
                return current + self.value
            case "-=":
                return current - self.value
            case "*=":
                return current * self.value
        return current * 0 + self.value


def _decoded(written: str) -> Any:
    try:
        value = json.loads(written, parse_constant=str)
    except (ValueError, RecursionError):
        if written.startswith(("[", "{")):
            raise InputError(
                f'{written!r:.80} is not JSON; write it as in ["a", "b"] or {{"a": 1}}'
            ) from None
        return written.strip("'")
    return as_number(value) if isinstance(value, float) and math.isfinite(value) else value


def parse_path(text: str) -> tuple[str, ...]:
    path = tuple(part.strip() for part in re.sub(r"\[(\d+)\]", r".\1", text).split("."))
    if path[0] not in _PLACES:
        raise InputError(
            f"{text!r:.80} must start with state, system or submodels; {suggest(path[0], _PLACES)}"
        )
    if len(path) < (3 if path[0] == "submodels" else 2) or not all(path):
        example = "submodels.handling.mean" if path[0] == "submodels" else "state.agents.general"
        raise InputError(f"{text!r:.80} is not a whole path; write it like {example}")
    return path


def parse_sweep(text: str) -> list[Change]:
    """Parse `PATH=4..10`, `PATH=4..10:2` or `PATH=4,6,9`, with any operator, into rising changes."""
    path, operator, written = _split(text, "state.agents.general=4..10")
    if found := _RANGE.fullmatch(written):
        numbers = _stepped(text, *(None if each is None else _number(text, each) for each in found.groups()))
    else:
        numbers = sorted({_number(text, each) for each in written.split(",")})
    if len(numbers) > _MOST_SWEPT:
        raise InputError(f"{text!r:.80} has more than {_MOST_SWEPT} values; give fewer")
    if "%" in written and operator in ("+=", "-="):
        raise InputError(f"{text!r:.80}: sweep a factor in place of percentages, as in *=0.8..1.2")
    return [Change(path, operator, number) for number in numbers]


def _stepped(text: str, low: Any, high: Any, step: float | None) -> list[float]:
    if low >= high or (step is not None and step <= 0):
        raise InputError(f"{text!r:.80} is empty; write LOW..HIGH or LOW..HIGH:STEP, with a positive step")
    # Decimals, so that 0.1..0.3:0.1 ends at 0.3.
    first, span = Decimal(str(low)), Decimal(str(high)) - Decimal(str(low))
    if step is None and isinstance(low, int) and isinstance(high, int):
        step = 1
    stride = span / (_POINTS_WITHOUT_A_STEP - 1) if step is None else Decimal(str(step))
    if span / stride >= _MOST_SWEPT:
        raise InputError(f"{text!r:.80} has more than {_MOST_SWEPT} values; add a step, as in 0..1000:50")
    return [_number(text, str(first + index * stride)) for index in range(int(span / stride) + 1)]


def parse_range(text: str) -> tuple[tuple[str, ...], float, float]:
    """Parse `submodels.NAME.PARAMETER=LOW..HIGH`, or one value for a parameter that is roughly known."""
    example = "submodels.handling.mean=200..300"
    path, operator, written = _split(text, example)
    ends = [_number(text, each) for each in written.split("..", 1)]
    if path[0] != "submodels" or operator != "=" or ends[0] > ends[-1]:
        raise InputError(f"{text!r:.80} is not the range of a parameter; write it like {example}")
    return path, ends[0], ends[-1]


def _split(text: str, example: str) -> tuple[tuple[str, ...], str, str]:
    if not isinstance(text, str) or not (found := _CHANGE.fullmatch(text)):
        raise InputError(f"{text!r:.80} has no values; write it like {example}")
    return parse_path(found[1]), found[2], found[3]


def _number(text: str, written: str) -> float:
    if (number := as_number(written)) is None:
        raise InputError(f'{text!r:.80}: {written!r:.40} is not a number, nor a duration such as "20s"')
    return number


def split_quantile(name: str, kpis: Container[str] = ()) -> tuple[str, float | None]:
    """Split `KPI.p95` into the KPI and 0.95. Other names, and a model's own in `kpis`, come with None."""
    if name in kpis or not (found := _QUANTILE.fullmatch(name)):
        return name, None
    if not 0 < float(found[2]) < 100:
        raise InputError(f"{name!r} is not a quantile; give a percentage between 0 and 100, as in .p95")
    return found[1], float(found[2]) / 100
