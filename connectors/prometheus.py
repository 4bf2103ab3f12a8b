"""Samples in Prometheus's text format."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import inf, isfinite
from typing import Literal

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.utils import floatToGoString

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_LABEL_SETS_KEPT = 16_384


@dataclass(frozen=True)
class Family:
    """A metric, by the name that it is queried with."""

    name: str
    help: str
    labels: Sequence[str] = ()
    kind: Literal["gauge", "counter", "histogram"] = "gauge"


@dataclass(frozen=True)
class Histogram:
    """An immutable histogram. `counts` is how many values were at or below each upper bound."""

    counts: Mapping[float, int]
    total: float = 0.0

    @classmethod
    def empty(cls, bounds: Iterable[float]) -> "Histogram":
        return cls(dict.fromkeys([*bounds, inf], 0))

    def plus(self, value: float) -> "Histogram":
        counts = {bound: count + (value <= bound) for bound, count in self.counts.items()}
        return replace(self, counts=counts, total=self.total + value)


Sample = tuple[Family, Sequence[str], float | Histogram | None]


class Rendered:
    """Samples as lines of text, by metric. It can be kept, and given to many scrapes in their place.

    A value that is None or not finite gives no series. The client library writes a line several times
    more slowly, and cannot keep it.
    """

    def __init__(self, samples: Iterable["Sample | Rendered"]) -> None:
        lines: dict[str, list[str]] = {}
        self.families: dict[str, Family] = {}
        for sample in samples:
            if isinstance(sample, Rendered):
                self.families |= sample.families
                for name, text in sample.lines.items():
                    lines.setdefault(name, []).append(text)
            elif text := _lines(*sample):
                self.families[sample[0].name] = sample[0]
                lines.setdefault(sample[0].name, []).append(text)
        self.lines: dict[str, str] = {name: "".join(each) for name, each in lines.items()}

    def text(self) -> str:
        return "".join(_heading(self.families[name]) + lines for name, lines in self.lines.items())


class Exporter:
    """The answer to a scrape: what `samples` gives at that moment, and the process's own metrics."""

    def __init__(self, samples: Callable[[], Iterable[Sample | Rendered]]) -> None:
        self._samples = samples
        self._process = CollectorRegistry(auto_describe=False)
        ProcessCollector(registry=self._process)

    def scrape(self) -> bytes:
        return Rendered(self._samples()).text().encode() + generate_latest(self._process)


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n")


def _heading(family: Family) -> str:
    return f"# HELP {family.name} {_escaped(family.help)}\n# TYPE {family.name} {family.kind}\n"


@lru_cache(maxsize=_LABEL_SETS_KEPT)
def _labels(names: tuple[str, ...], values: tuple[str, ...]) -> str:
    quoted = (_escaped(value).replace('"', r"\"") for value in values)
    pairs = ",".join(f'{name}="{value}"' for name, value in sorted(zip(names, quoted, strict=True)))
    return f"{{{pairs}}}" if pairs else ""


def _lines(family: Family, values: Sequence[str], value: float | Histogram | None) -> str:
    name, labels = family.name, _labels(tuple(family.labels), tuple(values))
    if not isinstance(value, Histogram):
        return f"{name}{labels} {float(value)!r}\n" if value is not None and isfinite(value) else ""
    buckets = "".join(
        f"{name}_bucket{_labels((*family.labels, 'le'), (*values, floatToGoString(bound)))} {float(count)}\n"
        for bound, count in value.counts.items()
    )
    return f"{buckets}{name}_count{labels} {float(value.counts[inf])}\n{name}_sum{labels} {value.total!r}\n"
