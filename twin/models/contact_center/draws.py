"""A contact's durations. They come from the period in which it arrives, and features then stretch them."""

import math

from twin.compiled import natural, step
from twin.models.contact_center import layout as at
from twin.models.contact_center.floor import Desk, Floor
from twin.models.contact_center.layout import NONE, Inputs
from twin.models.contact_center.routing import describe
from twin.streams import exponential
from twin.submodels.copula.joint import coupled_hazard
from twin.submodels.durations.table import duration
from twin.submodels.durations.varying import piece_at, reads_situation, stretch_of

# A contact's class, the group that has it or NONE, and its wait.
Contact = tuple[int, int, float]


@step
def period_at(desk: Desk | None, now: float) -> int:
    if desk is None:
        return 0
    return natural(piece_at(desk.learned.varying, now))


@step
def table_in(desk: Desk | None, row: int, period: int) -> int:
    if desk is None:
        return row
    return desk.learned.varying.tables[natural(row), period]


@step
def seconds(inputs: Inputs, desk: Desk | None, kind: int, use: int, period: int, hazard: float) -> float:
    """Before any stretch."""
    row = inputs.rows[kind, use]
    if row == NONE:
        return math.inf if use == at.PATIENCE else 0.0
    return duration(inputs.durations, table_in(desk, row, period), hazard)


@step
def draw_hazard(
    inputs: Inputs,
    floor: Floor,
    desk: Desk | None,
    stream: int,
    kind: int,
    use: int,
    period: int,
    earlier: tuple[float, float],
) -> float:
    """`earlier` are the contact's cumulative hazards of patience and service, or NaN where not known."""
    row = inputs.rows[kind, use]
    if row == NONE:
        return 0.0
    hazard = exponential(floor.streams, stream)
    if desk is None:
        return hazard
    leader = desk.learned.leaders[kind, use]
    led_by = earlier[0] if leader == at.PATIENCE else earlier[1]
    if leader == NONE or math.isnan(led_by):
        return hazard
    return coupled_hazard(led_by, desk.learned.varying.correlations[natural(row), period], hazard)


@step
def draw_work(
    inputs: Inputs, floor: Floor, desk: Desk | None, stream: int, kind: int, period: int, patience: float
) -> tuple[float, float]:
    """The seconds of service and of wrap-up, given the hazard of patience."""
    service = draw_hazard(inputs, floor, desk, stream, kind, at.SERVICE, period, (patience, math.nan))
    wrap_up = draw_hazard(inputs, floor, desk, stream, kind, at.WRAP_UP, period, (patience, service))
    return (
        seconds(inputs, desk, kind, at.SERVICE, period, service),
        seconds(inputs, desk, kind, at.WRAP_UP, period, wrap_up),
    )


@step
def stretch(inputs: Inputs, desk: Desk | None, use: int, now: float, contact: Contact) -> float:
    """The factor that its features put on a duration."""
    if desk is None:
        return 1.0
    row = inputs.rows[contact[0], use]
    if row == NONE or not reads_situation(desk.learned.varying, natural(row)):
        return 1.0
    describe(desk.scene, now, contact[0], contact[1], contact[2])
    return stretch_of(desk.learned.varying, desk.learned.functions, row, desk.scene.situation, desk.work)


@step
def time_taken(
    inputs: Inputs, desk: Desk | None, now: float, contact: Contact, work: tuple[float, float]
) -> float:
    """How long a contact that is answered now keeps its agent."""
    service = work[0] * stretch(inputs, desk, at.SERVICE, now, contact)
    return service + work[1] * stretch(inputs, desk, at.WRAP_UP, now, contact)
