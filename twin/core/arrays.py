"""Array types, and how an array is written to JSON without loss and without pickles."""

import base64
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema


def _encode(array: NDArray[Any]) -> dict[str, Any]:
    data = base64.b64encode(array.tobytes()).decode()
    return {"type": array.dtype.str, "shape": array.shape, "data": data}


def _decode(stored: Any) -> NDArray[Any]:
    if isinstance(stored, np.ndarray):
        return stored
    return np.frombuffer(base64.b64decode(stored["data"]), stored["type"]).reshape(stored["shape"]).copy()


_STORABLE = GetPydanticSchema(
    lambda _type, _handler: core_schema.no_info_plain_validator_function(
        _decode, serialization=core_schema.plain_serializer_function_ser_schema(_encode)
    )
)

Floats = Annotated[NDArray[np.float64], _STORABLE]
Ints = Annotated[NDArray[np.int64], _STORABLE]
Flags = Annotated[NDArray[np.bool_], _STORABLE]
