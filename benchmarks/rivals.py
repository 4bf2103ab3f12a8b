"""The reference workload in other engines. Each returns the mean wait of so many replications.

Two classes share one first-come pool of 13 agents for 30 minutes, with all times exponential. At the start
every agent is busy and five contacts wait.
"""

import math
import random

import cimba
import cimba.random
import numpy as np
import simpy
from numba import njit

HORIZON, AGENTS, PATIENCE = 1800.0, 13, 600.0
GAPS, SERVICES = (3600 / 80, 3600 / 90), (240.0, 300.0)
# Classes alternate, and the contacts that wait have done so for these seconds.
WAITED = (50.0, 40.0, 30.0, 20.0, 10.0)


def _simpy_replication(rng):
    world, waits = simpy.Environment(), []
    agents = simpy.Resource(world, AGENTS)

    def contact(kind, arrived, counted=True):
        with agents.request() as turn:
            if not turn.triggered:
                yield turn | world.timeout(rng.expovariate(1 / PATIENCE))
            if counted:
                waits.append(world.now - arrived)
            if turn.triggered:
                yield world.timeout(rng.expovariate(1 / SERVICES[kind]))

    def source(kind):
        while True:
            yield world.timeout(rng.expovariate(1 / GAPS[kind]))
            world.process(contact(kind, world.now))

    for index in range(AGENTS):
        world.process(contact(index % 2, 0.0, counted=False))
    for index, waited in enumerate(WAITED):
        world.process(contact(index % 2, -waited))
    for kind in range(2):
        world.process(source(kind))
    world.run(HORIZON)
    return sum(waits) / len(waits)


def with_simpy(replications, seed):
    rng = random.Random(seed)
    return np.array([_simpy_replication(rng) for _ in range(replications)])


class _Pool(cimba.Model):
    agents: cimba.Resource = cimba.Resource(capacity=AGENTS)
    left: cimba.Output[float]
    waited: cimba.Output[float]

    @cimba.on_start
    def open_books(self):
        self.left = 0.0
        self.waited = 0.0

    @cimba.process
    def arrivals(self):
        for index in range(AGENTS):
            cimba.spawn(_Contact, pool=self, service=SERVICES[index % 2], arrived=0.0, weight=0.0)
        for index in range(len(WAITED)):
            cimba.spawn(_Contact, pool=self, service=SERVICES[index % 2], arrived=-WAITED[index], weight=1.0)
        rate = 1 / GAPS[0] + 1 / GAPS[1]
        while True:
            cimba.hold(cimba.random.exponential(1 / rate))
            service = SERVICES[0] if cimba.random.uniform() * rate < 1 / GAPS[0] else SERVICES[1]
            cimba.spawn(_Contact, pool=self, service=service, arrived=cimba.now(), weight=1.0)


class _Contact(cimba.Model):
    pool: cimba.Ref[_Pool]
    service: cimba.Param[float]
    arrived: cimba.Param[float]
    weight: cimba.Param[float]

    @cimba.process
    def visit(self):
        cimba.this_process().timer_set(cimba.random.exponential(PATIENCE), 1)
        answered = self.pool.agents.acquire() == 0
        cimba.this_process().timers_clear()
        self.pool.left += self.weight
        self.pool.waited += self.weight * (cimba.now() - self.arrived)
        if answered:
            cimba.hold(cimba.random.exponential(self.service))
            self.pool.agents.release()
        cimba.release(self)


def with_cimba(replications, seed):
    pool, window = _Pool(), cimba.Window(duration=HORIZON)
    found = cimba.Experiment(pool, replications=replications, window=window, seed=seed).run(workers=1)[pool]
    return np.ravel(found.waited.values) / np.ravel(found.left.values)


@njit(inline="always")
def _exponential(state):
    """From xoshiro256+."""
    word, shifted = state[0] + state[3], state[1] << np.uint64(17)
    state[2] ^= state[0]
    state[3] ^= state[1]
    state[1] ^= state[2]
    state[0] ^= state[3]
    state[2] ^= shifted
    state[3] = (state[3] << np.uint64(45)) | (state[3] >> np.uint64(19))
    return -math.log((np.int64(word >> np.uint64(11)) + 1) * 2.0**-53)


@njit(error_model="numpy")
def _loop(seeds):
    """Kiefer and Wolfowitz's recursion: in one first-come pool, a contact's fate is known on arrival."""
    means, free = np.empty(len(seeds)), np.empty(AGENTS)
    for replication in range(len(seeds)):
        state, left, waited, queued = seeds[replication], 0, 0.0, 0
        for agent in range(AGENTS):
            free[agent] = SERVICES[agent % 2] * _exponential(state)
        first, second = GAPS[0] * _exponential(state), GAPS[1] * _exponential(state)
        while queued < len(WAITED) or min(first, second) < HORIZON:
            if queued < len(WAITED):
                kind, now, arrived = queued % 2, 0.0, -WAITED[queued]
                queued += 1
            else:
                kind, now = int(second < first), min(first, second)
                arrived, gap = now, GAPS[kind] * _exponential(state)
                first, second = first + gap * (1 - kind), second + gap * kind
            agent, soonest = 0, free[0]
            for other in range(1, AGENTS):
                agent, soonest = other if free[other] < soonest else agent, min(free[other], soonest)
            answer, deadline = max(soonest, now), now + PATIENCE * _exponential(state)
            if answer <= deadline:
                free[agent] = answer + SERVICES[kind] * _exponential(state)
            if min(answer, deadline) < HORIZON:
                left += 1
                waited += min(answer, deadline) - arrived
        means[replication] = waited / left
    return means


def with_loop(replications, seed):
    return _loop(np.random.default_rng(seed).integers(2**64, size=(replications, 4), dtype=np.uint64))
