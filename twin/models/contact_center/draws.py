"""Draws of a contact's durations. Its period of arrival picks the table, and features scale the draw."""

import math

from twin.models.contact_center import layout as at
from twin.models.contact_center.layout import NONE, Inputs
from twin.models.contact_center.routing import read_features
from twin.models.contact_center.workspace import SurrogateSpace, Workspace
from twin.numerics.compiled import natural, step
from twin.numerics.streams import exponential
from twin.submodels.durations.joint import coupled_hazard
from twin.submodels.durations.table import duration
from twin.submodels.durations.varying import piece_at, reads_situation, stretch_of

# A contact's class, the group that has it or NONE, and its wait.
Contact = tuple[int, int, float]


@step
def period_at(surrogates: SurrogateSpace | None, now: float) -> int:
    if surrogates is None:
        return 0
    return natural(piece_at(surrogates.learned.varying, now))


@step
def table_in(surrogates: SurrogateSpace | None, row: int, period: int) -> int:
    if surrogates is None:
        return row
    return surrogates.learned.varying.tables[natural(row), period]


@step
def seconds(
    inputs: Inputs, surrogates: SurrogateSpace | None, kind: int, use: int, period: int, hazard: float
) -> float:
    """Turn a cumulative hazard into a duration, before features stretch it."""
    row = inputs.rows[kind, use]
    if row == NONE:
        return math.inf if use == at.PATIENCE else 0.0
    return duration(inputs.durations, table_in(surrogates, row, period), hazard)


@step
def draw_hazard(
    inputs: Inputs,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    stream: int,
    kind: int,
    use: int,
    period: int,
    earlier: tuple[float, float],
) -> float:
    """Draw a cumulative hazard, given the `earlier` ones of patience and service (NaN if unknown)."""
    row = inputs.rows[kind, use]
    if row == NONE:
        return 0.0
    hazard = exponential(space.streams, stream)
    if surrogates is None:
        return hazard
    leader = surrogates.learned.leaders[kind, use]
    led_by = earlier[0] if leader == at.PATIENCE else earlier[1]
    if leader == NONE or math.isnan(led_by):
        return hazard
    return coupled_hazard(led_by, surrogates.learned.varying.correlations[natural(row), period], hazard)


@step
def draw_work(
    inputs: Inputs,
    space: Workspace,
    surrogates: SurrogateSpace | None,
    stream: int,
    kind: int,
    period: int,
    patience: float,
) -> tuple[float, float]:
    """Draw the seconds of service and of wrap-up, given the hazard of patience."""
    service = draw_hazard(inputs, space, surrogates, stream, kind, at.SERVICE, period, (patience, math.nan))
    wrap_up = draw_hazard(inputs, space, surrogates, stream, kind, at.WRAP_UP, period, (patience, service))
    return (
        seconds(inputs, surrogates, kind, at.SERVICE, period, service),
        seconds(inputs, surrogates, kind, at.WRAP_UP, period, wrap_up),
    )


@step
def stretch(
    inputs: Inputs, surrogates: SurrogateSpace | None, use: int, now: float, contact: Contact
) -> float:
    """Return the factor by which a contact's features multiply a duration."""
    if surrogates is None:
        return 1.0
    kind, group, waited = contact
    row = inputs.rows[kind, use]
    if row == NONE or not reads_situation(surrogates.learned.varying, natural(row)):
        return 1.0
    read_features(surrogates.features, now, kind, group, waited)
    learned = surrogates.learned
    return stretch_of(learned.varying, learned.functions, row, surrogates.features.situation, surrogates.work)


@step
def time_taken(
    inputs: Inputs, surrogates: SurrogateSpace | None, now: float, contact: Contact, work: tuple[float, float]
) -> tuple[float, float]:
    """Return how long a contact that is answered now is served, and how long it keeps its agent in all."""
    service = work[0] * stretch(inputs, surrogates, at.SERVICE, now, contact)
    return service, service + work[1] * stretch(inputs, surrogates, at.WRAP_UP, now, contact)
