"""Gather the learned functions of one experiment for a kernel."""

import ctypes
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import TwinError
from twin.submodels.surrogates.evaluate import PackedFunctions
from twin.submodels.surrogates.functions import Functions, Wiring

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
_ANSWERS_KEPT = 1 << 18
_ONE_OUTPUT = Wiring()


class Bank:
    """The learned functions of one experiment. It must outlive every call of the kernel.

    `offered` names the entries of the kernel's `situation`. A function with no exported form is evaluated
    by calling back into Python. Situations that are made of counts repeat, so its answers are remembered.
    """

    def __init__(self, offered: Sequence[str]) -> None:
        self._offered = list(offered)
        self._rows: list[tuple[Functions, int, Wiring]] = []
        self._failure: Exception | None = None
        self._answer = lru_cache(_ANSWERS_KEPT)(self._ask)
        self._callback = _Callback(self._fill)

    def add(self, functions: Functions, wiring: Wiring = _ONE_OUTPUT) -> int:
        """Add each member of `functions` as a row, and return the first of those rows."""
        if functions.recipe:
            # Refit now, if it was restored, and not in each of the kernel's threads.
            _ = functions.recipe.fitted
        self._rows += [(functions, member, wiring) for member in range(len(functions))]
        return len(self._rows) - len(functions)

    def pack(self) -> PackedFunctions:
        layouts, numbers, first = [np.zeros(len(self._rows), np.int64)], [np.empty(0)], 0
        for functions, member, wiring in self._rows:
            columns = [self._offered.index(name) for name in functions.inputs.names]
            layout, part = functions.flatten(member, columns, wiring, first)
            layouts.append(layout)
            numbers.append(part)
            first += len(part)
        layouts[0] = np.cumsum([len(each) for each in layouts])[:-1]
        return PackedFunctions(
            np.concatenate(layouts),
            np.concatenate(numbers),
            ctypes.cast(self._callback, ctypes.c_void_p).value or 0,
            max((functions.room for functions, _, _ in self._rows), default=2),
        )

    def _ask(self, row: int, inputs: bytes) -> Floats:
        functions, member, _ = self._rows[row]
        assert functions.recipe is not None
        return functions.recipe.evaluate(member, np.frombuffer(inputs)[None].copy())[0]

    def _fill(self, row: int, address: int) -> None:
        """Answer a callback. An exception cannot cross the kernel, so it is kept and zeros are given."""
        functions = self._rows[row][0]
        work = np.frombuffer(memoryview((ctypes.c_double * functions.room).from_address(address)))
        try:
            inputs = work[: len(functions.centres)].tobytes()
            work[: functions.outputs] = 0.0 if self._failure else self._answer(row, inputs)
        except Exception as error:
            self._failure, work[:] = error, 0.0

    def raise_failure(self) -> None:
        if self._failure:
            raise TwinError(f"an estimator failed during the simulation: {self._failure}") from self._failure
