"""What-if and advice as library calls. They take the model, submodels and options of `experiment`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack, overload

from pydantic import ValidationError

from twin.api.arguments import Options, setup_from
from twin.core.answers import Advice, Plan, WhatIf
from twin.core.errors import InputError
from twin.core.sections import explain
from twin.decisions.advice import advice
from twin.decisions.checking import check_names_a_quantile, with_requested
from twin.decisions.plan import check_stage, first_stage
from twin.decisions.scenarios import what_if
from twin.settings.changes import Change, parse_sweep, split_quantile
from twin.settings.decisions import DecisionSettings, as_list

Submodels = Mapping[str, Mapping[str, Any]]


def whatif(
    model: object,
    submodels: Submodels,
    changes: str | Sequence[str] = (),
    *,
    sweep: str | None = None,
    targets: Mapping[str, Mapping[str, float]] | None = None,
    quantiles: str | Sequence[str] = (),
    **options: Unpack[Options],
) -> WhatIf:
    """Run the present and a scenario with the same instances and random numbers, and compare them.

    `changes` and `sweep` are written as for `twin whatif`, and `targets` and `quantiles` as in the settings.
    With no changes the result describes the present.

    >>> def lead_time(state, submodels, horizon, rng):
    ...     return {"seconds": submodels["job"].draw(size=state["jobs"]).sum()}
    >>> job = {"kind": "normal", "data": [8, 9, 9, 10, 10, 10, 10, 11, 11, 12]}
    >>> more = whatif(lead_time, {"job": job}, "state.jobs += 1", state={"jobs": 2}, replications=4)
    >>> round(more.kpis["seconds"].difference)
    10
    """
    if isinstance(changes, Mapping):
        raise InputError('changes should be a list of texts, such as ["state.agents.general = 7"]')
    parsed = [Change.parse(each) for each in as_list(changes)]
    swept = [] if sweep is None else parse_sweep(sweep)
    try:
        asked = DecisionSettings.model_validate(
            {"targets": targets or {}, "quantiles": [*as_list(quantiles)]}
        )
    except ValidationError as error:
        raise InputError("\n".join(explain(error))) from None
    with setup_from(model, submodels, **options) as setup:
        for name in asked.quantiles:
            check_names_a_quantile(name)
        blueprint = with_requested(setup.blueprint, asked.quantiles, asked.targets)
        return what_if(replace(setup, blueprint=blueprint), parsed, swept)


@overload
def advise(
    model: object,
    submodels: Submodels,
    *,
    kpi: str,
    budget: float,
    costs: Mapping[str, float] | None = None,
    method: str | None = None,
    **options: Unpack[Options],
) -> Advice: ...


@overload
def advise(
    model: object,
    submodels: Submodels,
    *,
    kpi: str,
    budget: float,
    costs: Mapping[str, float] | None = None,
    ranges: str | Sequence[str],
    floor: float | None = None,
    **options: Unpack[Options],
) -> Plan: ...


def advise(
    model: object,
    submodels: Submodels,
    *,
    kpi: str,
    budget: float,
    costs: Mapping[str, float] | None = None,
    method: str | None = None,
    ranges: str | Sequence[str] = (),
    floor: float | None = None,
    **options: Unpack[Options],
) -> Advice | Plan:
    """Split a budget of observations over the submodels so that the interval of `kpi` narrows most.

    `method` is "bootstrap", the default, or "taylor". With `ranges`, written as for `twin advise --range`,
    submodels need no data, and the result is the first stage of a plan.
    """
    check_stage(method, bool(ranges), floor)
    # A model that is named, or has no data, cannot be run to see which KPIs it returns.
    if options.get("kpis") is None and (ranges or isinstance(model, str)):
        options["kpis"] = [split_quantile(kpi)[0]]
    with setup_from(model, submodels, **options) as setup:
        setup = replace(setup, blueprint=with_requested(setup.blueprint, [kpi], {}))
        if ranges:
            return first_stage(setup, kpi, budget, costs or {}, as_list(ranges), floor)
        return advice(setup.require_fits(), kpi, budget, costs or {}, method or "bootstrap")
