"""A digital-twin daemon. Only the names in `__all__` are public; every submodule is private."""

from importlib import import_module
from typing import TYPE_CHECKING

from twin.core.namesake import tolerate_namesake as _tolerate_namesake

if TYPE_CHECKING:
    from twin.api.backtest import backtest
    from twin.api.decisions import advise, whatif
    from twin.api.experiment import Forecast, experiment
    from twin.api.protocols import Kind, Model
    from twin.api.studies import assess_predictor, compare_strategies
    from twin.core.errors import TwinError

__all__ = [
    "Forecast",
    "Kind",
    "Model",
    "TwinError",
    "advise",
    "assess_predictor",
    "backtest",
    "compare_strategies",
    "experiment",
    "whatif",
]

_tolerate_namesake()

# Imported on first use, since NumPy and Numba take seconds and many commands need neither.
_HOMES = {
    "Forecast": "api.experiment",
    "Kind": "api.protocols",
    "Model": "api.protocols",
    "TwinError": "core.errors",
    "advise": "api.decisions",
    "assess_predictor": "api.studies",
    "backtest": "api.backtest",
    "compare_strategies": "api.studies",
    "experiment": "api.experiment",
    "whatif": "api.decisions",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'twin' has no attribute {name!r}")
        return getattr(import_module(f"twin.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, *(name for name in globals() if name.startswith("__"))]
