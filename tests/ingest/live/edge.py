"""A Sparkplug edge node with one device, whose payloads are encoded by the independent pysparkplug."""

import importlib.util
import time

from tests.needs import missing

NODE = "Plant/Gateway"


def encoder():
    if not importlib.util.find_spec("pysparkplug"):
        missing("pysparkplug is not installed; `make test` installs it")
    return importlib.import_module("pysparkplug")


class Edge:
    """`tags` are the device's, each with the name of its datatype and its value.

    Each method returns messages as (topic, payload). Data carry aliases, and no names or datatypes.
    """

    def __init__(self, tags, clock=time.time):
        self.spb, self.clock = encoder(), clock
        self.types = {name: self.spb.DataType[kind] for name, (kind, _) in tags.items()}
        self.values = {name: value for name, (_, value) in tags.items()}
        self.aliases = {name: alias for alias, name in enumerate(tags, 10)}
        self.session = self.sequence = 0

    def births(self):
        self.sequence = -1
        metrics = [self._metric(name, name=name) for name in self.values]
        return [
            self._message("NBIRTH", self.spb.NBirth(self._now(), self._next(), (self._session(),))),
            self._message("DBIRTH", self.spb.DBirth(self._now(), self._next(), tuple(metrics))),
        ]

    def data(self, is_historical=False, **changes):
        self.values |= changes
        metrics = tuple(self._metric(each, name=None, is_historical=is_historical) for each in changes)
        return [self._message("DDATA", self.spb.DData(self._now(), self._next(), metrics))]

    def device_death(self):
        return [self._message("DDEATH", self.spb.DDeath(self._now(), self._next()))]

    def will(self):
        return [self._message("NDEATH", self.spb.NDeath(self._now(), self._session()))]

    def _metric(self, tag, /, **more):
        value, alias = self.values[tag], self.aliases[tag]
        return self.spb.Metric(self._now(), datatype=self.types[tag], value=value, alias=alias, **more)

    def _session(self):
        return self.spb.Metric(self._now(), "bdSeq", self.spb.DataType.INT64, value=self.session)

    def _now(self):
        return round(1000 * self.clock())

    def _next(self):
        self.sequence = (self.sequence + 1) % 256
        return self.sequence

    def _message(self, kind, payload):
        return f"spBv1.0/Plant/{kind}/Gateway{'/Line' * kind.startswith('D')}", payload.encode()
