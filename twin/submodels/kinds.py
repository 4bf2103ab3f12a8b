"""Which class a submodel's `kind` stands for."""

from typing import Any

from pydantic import ValidationInfo

from twin.core.errors import suggest
from twin.submodels.arrivals.submodel import PoissonArrivals
from twin.submodels.base import Submodel
from twin.submodels.copula.submodel import Copula
from twin.submodels.custom import CustomDuration
from twin.submodels.durations.families import FAMILIES
from twin.submodels.durations.submodel import Duration
from twin.submodels.hidden_load import HiddenLoad
from twin.submodels.staff.adherence import Adherence
from twin.submodels.staff.agents import Agents
from twin.submodels.staff.away import TimeAway
from twin.submodels.staff.staffing import Staffing
from twin.submodels.surrogates.classifier import Classifier
from twin.submodels.surrogates.regressor import Regressor

_KINDS: dict[str, type[Submodel]] = {
    "poisson": PoissonArrivals,
    **dict.fromkeys(FAMILIES, Duration),
    "copula": Copula,
    "classifier": Classifier,
    "regressor": Regressor,
    "time_away": TimeAway,
    "agents": Agents,
    "staffing": Staffing,
    "adherence": Adherence,
    "hidden_load": HiddenLoad,
}


def read_submodel(table: Any, info: ValidationInfo) -> Submodel:
    if not isinstance(table, dict) or "kind" not in table:
        raise ValueError(f"needs a table with the key 'kind'; {suggest('', _KINDS)}")
    kind = str(table["kind"])
    if ":" in kind:
        return CustomDuration.model_validate(table, context=info.context)
    if kind not in _KINDS:
        own = 'one of your own is written "file.py:Name"'
        raise ValueError(f"there is no kind {kind!r}; {suggest(kind, _KINDS)} ({own})")
    return _KINDS[kind].model_validate(table, context=info.context)
