"""A job shop in SimPy apart from the product. It keeps a log, and knows what really happened."""

import itertools
import random
from collections import Counter, defaultdict

import simpy
from scipy import stats

SYSTEM = {
    "stations": {
        "cut": {"arrivals": "orders", "service": "cutting", "buffer": 4, "next": "weld", "transport": 15},
        "weld": {
            "service": "welding",
            "servers": 2,
            "buffer": 1,
            "uptime": "uptime",
            "repair": "repair",
            "next": {"paint": 0.7, "exit": 0.3},
            "transport": "carrying",
        },
        "paint": {
            "service": "painting",
            "buffer": 1,
            "uptime": "uptime",
            "repair": "repair",
            "fails": "any_time",
        },
    }
}
RATE = 1 / 60
GAMMAS = {"cutting": 40, "welding": 90, "painting": 55, "carrying": 10, "repair": 120}
UPTIME, SHAPE = 900, 3
DISTRIBUTIONS = {name: stats.gamma(SHAPE, scale=mean / SHAPE) for name, mean in GAMMAS.items()} | {
    "uptime": stats.expon(scale=UPTIME)
}


class Shop:
    """`log` has rows of time, station, event, part, to and server. `drawn` holds the durations that ended."""

    def __init__(self, seed):
        self.env, self._rng = simpy.Environment(), random.Random(seed)
        self.log, self.drawn, self.cycles = [], defaultdict(list), []
        self.levels, self._areas, self.counts = Counter(), Counter(), Counter()
        self._queues, self._places = {}, {}
        for name, station in SYSTEM["stations"].items():
            servers = station.get("servers", 1)
            self._queues[name] = simpy.Store(self.env)
            self._places[name] = simpy.Resource(self.env, servers + station["buffer"])
            for server in range(servers):
                _Machine(self, name, station, f"{name}{server}")
        self.env.process(self._orders())

    def draw(self, name):
        if name == "uptime":
            return self._rng.expovariate(1 / UPTIME)
        return self._rng.gammavariate(SHAPE, GAMMAS[name] / SHAPE)

    def note(self, station, event, part=None, to=None, server=None):
        self.log.append((self.env.now, station, event, part, to, server))

    def change(self, station, level, by):
        self.levels[station, level] += by
        self._areas[station, level] -= by * self.env.now

    def area(self, level, station=None):
        """The integral of a level so far."""
        names = [station] if station else SYSTEM["stations"]
        return sum(self._areas[name, level] + self.levels[name, level] * self.env.now for name in names)

    def _orders(self):
        for number in itertools.count():
            yield self.env.timeout(self._rng.expovariate(RATE))
            self.counts["offered"] += 1
            places = self._places["cut"]
            if places.count == places.capacity:
                self.counts["lost"] += 1
                self.note("cut", "lost", f"p{number}")
                continue
            self.note("cut", "arrived", f"p{number}")
            self.change("cut", "held", 1)
            self._join("cut", {"name": f"p{number}", "born": self.env.now, "place": places.request()})

    def _join(self, station, part):
        self.change(station, "queued", 1)
        self._queues[station].put(part)

    def take(self, station):
        part = yield self._queues[station].get()
        self.change(station, "queued", -1)
        return part

    def pass_on(self, name, part, server):
        way = {"cut": "weld", "weld": "paint" if self._rng.random() < 0.7 else "exit", "paint": "exit"}[name]
        self.note(name, "finished", part["name"], way, server)
        held = part["place"]
        if way != "exit":
            self.change(name, "blocked", 1)
            part["place"] = self._places[way].request()
            yield part["place"]
            self.change(name, "blocked", -1)
            self.change(way, "held", 1)
            self.env.process(self._carry(part, way, 15 if name == "cut" else self.draw("carrying")))
        else:
            self.cycles.append(self.env.now - part["born"])
        self._places[name].release(held)
        self.change(name, "held", -1)

    def _carry(self, part, way, seconds):
        yield self.env.timeout(seconds)
        self._join(way, part)


class _Machine:
    def __init__(self, shop, name, station, label):
        self._shop, self._env, self._name, self._station, self._label = shop, shop.env, name, station, label
        self._life = shop.draw("uptime") if name == "weld" else float("inf")
        self._repaired, self._working = None, False
        self._process = self._env.process(self._run())
        if station.get("fails") == "any_time":
            self._env.process(self._fail_by_the_clock())

    def _break_down(self):
        shop, lasts = self._shop, self._shop.draw("repair")
        shop.note(self._name, "failed", server=self._label)
        shop.change(self._name, "down", 1)
        yield self._env.timeout(lasts)
        shop.change(self._name, "down", -1)
        shop.drawn["repair"].append(lasts)
        shop.note(self._name, "repaired", server=self._label)

    def _fail_by_the_clock(self):
        while True:
            yield self._env.timeout(self._shop.draw("uptime"))
            self._repaired = self._env.process(self._break_down())
            if self._working:
                self._process.interrupt()
            yield self._repaired
            self._repaired = None

    def _work(self, left):
        while left > 0:
            began, spell, self._working = self._env.now, min(left, self._life), True
            self._shop.change(self._name, "busy", 1)
            try:
                yield self._env.timeout(spell)
            except simpy.Interrupt:
                spell = self._env.now - began
            self._shop.change(self._name, "busy", -1)
            left, self._life, self._working = left - spell, self._life - spell, False
            if self._repaired:
                yield self._repaired
            elif self._life <= 0:
                yield from self._break_down()
                self._life = self._shop.draw("uptime")

    def _run(self):
        shop, service = self._shop, self._station["service"]
        while True:
            part = yield from shop.take(self._name)
            if self._repaired:
                shop.change(self._name, "queued", 1)
                yield self._repaired
                shop.change(self._name, "queued", -1)
            shop.note(self._name, "started", part["name"], server=self._label)
            yield from self._work(needs := shop.draw(service))
            shop.drawn[service].append(needs)
            yield from shop.pass_on(self._name, part, self._label)
