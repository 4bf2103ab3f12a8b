"""Keyed random streams: what is drawn depends on a key alone, never on order, threads or restarts.

Compiled code uses SplitMix64 (Steele, Lea and Flood, 2014). Its state is one word, so a replication can
give each source of randomness a stream of its own at no cost, which keeps paired runs in step.
"""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from twin.numerics.compiled import routine, step

Streams = NDArray[np.uint64]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LAYERS, _TAIL = 256, 7.69711747013105


def _layer_widths() -> NDArray[np.float64]:
    """Cut the exponential density into layers of equal area, from the bottom one, which has the tail."""
    widths, area = [_TAIL + 1, _TAIL], (_TAIL + 1) * math.exp(-_TAIL)
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()


def key_of(*parts: object) -> int:
    """Hash numbers and text to a 63-bit key."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def generator(*parts: object) -> np.random.Generator:
    return np.random.default_rng(key_of(*parts))


@step
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@step
def _derive(key: np.uint64, index: int) -> np.uint64:
    return _mix(key + np.uint64(index + 1) * _GOLDEN)


@step
def seed_streams(streams: Streams, key: int, configuration: int, replication: int) -> None:
    root = _derive(_derive(np.uint64(key), configuration), replication)
    for index in range(len(streams)):
        streams[index] = _derive(root, index)


@step
def uniform(streams: Streams, index: int) -> float:
    """Draw a number strictly between 0 and 1."""
    streams[index] += _GOLDEN
    return (float(np.int64(_mix(streams[index]) >> np.uint64(12))) + 0.5) * 2.0**-52


@step
def exponential(streams: Streams, index: int) -> float:
    """Draw a standard exponential by ziggurat (Marsaglia and Tsang, 2000): 98 in 100 need no logarithm."""
    streams[index] += _GOLDEN
    word = _mix(streams[index])
    layer = word & np.uint64(_LAYERS - 1)
    value = (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52 * _WIDTHS[layer]
    if value < _WIDTHS[layer + np.uint64(1)]:
        return value
    return _beyond_the_step(word, layer, value)


@routine
def _beyond_the_step(word: np.uint64, layer: np.uint64, value: float) -> float:
    """Finish a draw in a layer's wedge or the tail, from `word` alone so that the stream moves by one."""
    share = (float(np.int64(_derive(word, 0) >> np.uint64(12))) + 0.5) * 2.0**-52
    if layer == 0:
        return _TAIL - math.log(share)
    low, high = math.exp(-_WIDTHS[layer]), math.exp(-_WIDTHS[layer + np.uint64(1)])
    if low + share * (high - low) < math.exp(-value):
        return value
    return -math.log((float(np.int64(_derive(word, 1) >> np.uint64(12))) + 0.5) * 2.0**-52)


@step
def normal(streams: Streams, index: int) -> float:
    return math.sqrt(2.0 * exponential(streams, index)) * math.cos(2.0 * math.pi * uniform(streams, index))
