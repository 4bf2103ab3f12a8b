"""Samples in Prometheus's text format."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Literal

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.utils import floatToGoString

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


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


class Exporter:
    """A collector that calls `samples` once a scrape. A value that is None or not finite gives no series."""

    def __init__(self, samples: Callable[[], Iterable[Sample]]) -> None:
        self._samples = samples
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def scrape(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        metrics: dict[str, Metric] = {}
        for family, values, value in self._samples():
            if value is None or not (isinstance(value, Histogram) or isfinite(value)):
                continue
            if family.name not in metrics:
                metrics[family.name] = Metric(family.name.removesuffix("_total"), family.help, family.kind)
            metric, labels = metrics[family.name], dict(zip(family.labels, values, strict=True))
            if isinstance(value, Histogram):
                _add_histogram(metric, labels, value)
            else:
                metric.add_sample(family.name, labels, float(value))
        return iter(metrics.values())


def _add_histogram(metric: Metric, labels: dict[str, str], histogram: Histogram) -> None:
    for bound, count in histogram.counts.items():
        metric.add_sample(f"{metric.name}_bucket", {**labels, "le": floatToGoString(bound)}, count)
    metric.add_sample(f"{metric.name}_count", labels, histogram.counts[inf])
    metric.add_sample(f"{metric.name}_sum", labels, histogram.total)
