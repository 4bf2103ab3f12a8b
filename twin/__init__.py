"""A digital-twin daemon. Only the names in `__all__` are public; every submodule is private."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from twin.decisions.library import advise, whatif
    from twin.errors import TwinError
    from twin.library import Forecast, experiment
    from twin.protocols import Kind, Model
    from twin.studies.library import assess_predictor, compare_strategies

__all__ = [
    "Forecast",
    "Kind",
    "Model",
    "TwinError",
    "advise",
    "assess_predictor",
    "compare_strategies",
    "experiment",
    "whatif",
]

# Imported on first use, since NumPy and Numba take seconds and many commands need neither.
_HOMES = {
    "Forecast": "library",
    "Kind": "protocols",
    "Model": "protocols",
    "TwinError": "errors",
    "assess_predictor": "studies.library",
    "compare_strategies": "studies.library",
    "advise": "decisions.library",
    "experiment": "library",
    "whatif": "decisions.library",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'twin' has no attribute {name!r}")
        return getattr(import_module(f"twin.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, *(name for name in globals() if name.startswith("__"))]
