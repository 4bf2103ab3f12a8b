from dataclasses import dataclass

from twin.arrays import Floats


@dataclass(frozen=True)
class Proposal:
    quantiles: Floats


@dataclass
class Recalibration:
    def propose(self, plain, mean, time, level, lower, upper):
        return Proposal(plain)

    def learn(self, proposal, observed):
        pass
