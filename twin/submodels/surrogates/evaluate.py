"""Learned functions inside a kernel, from two flat arrays.

Row r's part of `layout` starts at `layout[r]`. It holds a head, each input's place in the model's
`situation`, each output's place among the model's options, and then the body of its form. Its part of
`numbers` holds each input's centre and factor, and then the body. A classifier's outputs are logarithms
of chances, up to a constant.

| form | body in `layout` | body in `numbers` |
| NETWORK | activation, layers, each layer's width | for each unit its bias, then its weights |
| FOREST | trees, nodes; (input, left child) or (-1, place of its values) a node | thresholds, values |
| PROCESS | waves, bumps | mean; (weight, phase, frequencies) a wave; input factors; (weight, centre) a bump |
| CALLBACK | nothing: Python evaluates it | nothing |
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from twin.core.arrays import Flags, Floats, Ints
from twin.numerics.compiled import kernel, natural, routine, step

NETWORK, FOREST, PROCESS, CALLBACK = range(4)
IDENTITY, RELU, TANH, LOGISTIC = range(4)
FORM, INPUTS, OUTPUTS, STOCHASTIC, NUMBERS = range(HEAD := 5)
NO_CHOICE = -1


class PackedFunctions(NamedTuple):
    """All the learned functions of an experiment, for a kernel.

    `callback` is the address of a C function (row, work). `room` is the length that `work` needs.
    """

    layout: Ints
    numbers: Floats
    callback: int
    room: int


@intrinsic
def _call_back(_context: Any, address: Any, row: Any, work: Any) -> Any:
    # An address that comes as an argument, unlike a ctypes object, lets Numba cache the kernel.
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.void(types.int64, types.int64, types.int64), generate


@step
def _activate(activation: int, total: float) -> float:
    if activation == RELU:
        return max(total, 0.0)
    if activation == TANH:
        return math.tanh(total)
    return 1 / (1 + math.exp(-total)) if activation == LOGISTIC else total


@step
def _network(layout: Ints, numbers: Floats, width: int, work: Floats) -> int:
    here, there, place = 0, len(work) // 2, 0
    for layer in range(layout[1]):
        activation = layout[0] if layer < layout[1] - 1 else IDENTITY
        for unit in range(layout[2 + layer]):
            total = numbers[place]
            for source in range(width):
                # Unsigned, so that the innermost loop has no check for negative indices.
                total += numbers[np.uint64(place + 1 + source)] * work[np.uint64(here + source)]
            work[there + unit] = _activate(activation, total)
            place += width + 1
        here, there, width = there, here, layout[2 + layer]
    return here


@step
def _forest(layout: Ints, numbers: Floats, outputs: int, work: Floats) -> int:
    """Average the trees' outputs. Tree t's root is node t, and a right child follows its left one."""
    trees, values, there = layout[0], layout[1], len(work) // 2
    for output in range(outputs):
        work[there + output] = 0.0
    for tree in range(trees):
        node = tree
        while layout[2 + 2 * node] >= 0:
            # scikit-learn's trees see their inputs in single precision.
            node = layout[3 + 2 * node] + int(np.float32(work[layout[2 + 2 * node]]) > numbers[node])
        for output in range(outputs):
            work[there + output] += numbers[values + layout[3 + 2 * node] + output] / trees
    if outputs > 1:
        for output in range(outputs):
            work[there + output] = math.log(work[there + output]) if work[there + output] > 0 else -math.inf
    return there


@step
def _process(layout: Ints, numbers: Floats, width: int, work: Floats) -> int:
    total, place = numbers[0], 1
    for _ in range(layout[0]):
        angle = numbers[place + 1]
        for source in range(width):
            angle += numbers[place + 2 + source] * work[source]
        total += numbers[place] * math.cos(angle)
        place += width + 2
    factors, place = place, place + width
    for _ in range(layout[1]):
        distance = 0.0
        for source in range(width):
            distance += (work[source] * numbers[factors + source] - numbers[place + 1 + source]) ** 2
        total += numbers[place] * math.exp(-distance / 2)
        place += width + 1
    work[0] = total
    return 0


@routine
def evaluate(packed: PackedFunctions, row: int, situation: Floats, work: Floats) -> int:
    """Evaluate one row's function, and return where in `work` its outputs start."""
    layout = packed.layout[natural(packed.layout[natural(row)]) :]
    form, inputs, outputs = layout[FORM], natural(layout[INPUTS]), natural(layout[OUTPUTS])
    numbers = packed.numbers[natural(layout[NUMBERS]) :]
    for index in range(inputs):
        work[index] = (situation[natural(layout[HEAD + index])] - numbers[index]) * numbers[inputs + index]
    layout, numbers = layout[HEAD + inputs + outputs :], numbers[2 * inputs :]
    if form == NETWORK:
        return _network(layout, numbers, inputs, work)
    if form == FOREST:
        return _forest(layout, numbers, outputs, work)
    if form == PROCESS:
        return _process(layout, numbers, inputs, work)
    _call_back(packed.callback, row, np.int64(work.ctypes.data))  # type: ignore[call-arg]
    return 0


@routine
def choose(
    packed: PackedFunctions, row: int, situation: Floats, feasible: Flags, work: Floats, uniform: float
) -> int:
    """Choose the likeliest feasible option or, if the row is stochastic, draw one with `uniform`.

    NO_CHOICE where it gives none of them a chance.
    """
    scores, head = evaluate(packed, row, situation, work), packed.layout[row]
    outputs, options = packed.layout[head + OUTPUTS], head + HEAD + packed.layout[head + INPUTS]
    best, highest = NO_CHOICE, -math.inf
    for output in range(outputs):
        option, place = natural(packed.layout[natural(options + output)]), natural(scores + output)
        work[place] = score = min(work[place], (feasible[option] - 0.5) * math.inf)
        best += (option - best) * (score > highest)
        highest = max(highest, score)
    if best == NO_CHOICE or not packed.layout[head + STOCHASTIC]:
        return best
    total = 0.0
    for output in range(outputs):
        total += math.exp(work[scores + output] - highest)
        work[scores + output] = total
    for output in range(outputs):
        if uniform * total < work[scores + output]:
            return packed.layout[options + output]
    return best


@kernel
def evaluate_rows(
    layout: Ints, numbers: Floats, room: int, row: int, situations: Floats, outputs: Floats
) -> None:
    """Fill `outputs` (situations, outputs), for a row that needs no callback."""
    packed, work = PackedFunctions(layout, numbers, 0, room), np.empty(room)
    for index in range(len(situations)):
        first = evaluate(packed, row, situations[index], work)
        for output in range(outputs.shape[1]):
            outputs[index, output] = work[first + output]
