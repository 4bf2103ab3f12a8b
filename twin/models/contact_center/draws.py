"""A contact's durations. Each is drawn as a cumulative hazard, and turned into seconds when it begins."""

import math

from twin.compiled import step
from twin.models.contact_center import layout as at
from twin.models.contact_center.floor import Desk, Floor
from twin.models.contact_center.layout import NONE, Inputs
from twin.models.contact_center.routing import describe
from twin.streams import exponential
from twin.submodels.copula.joint import coupled_hazard
from twin.submodels.durations.table import duration
from twin.submodels.durations.varying import piece_at, reads_situation, stretch_of


@step
def draw_hazard(
    inputs: Inputs,
    floor: Floor,
    desk: Desk | None,
    stream: int,
    kind: int,
    use: int,
    now: float,
    earlier: tuple[float, float],
) -> float:
    """`earlier` are the contact's hazards of patience and service, or NaN where they are not known."""
    row = inputs.rows[kind, use]
    if row == NONE:
        return 0.0
    hazard = exponential(floor.streams, stream)
    if desk is None:
        return hazard
    leader, varying = desk.learned.leaders[kind, use], desk.learned.varying
    if leader == NONE:
        return hazard
    led_by = earlier[0] if leader == at.PATIENCE else earlier[1]
    if math.isnan(led_by):
        return hazard
    return coupled_hazard(led_by, varying.correlations[row, piece_at(varying, now)], hazard)


@step
def draw_work(
    inputs: Inputs, floor: Floor, desk: Desk | None, stream: int, kind: int, now: float, patience: float
) -> tuple[float, float]:
    """The hazards of service and wrap-up, given that of patience."""
    service = draw_hazard(inputs, floor, desk, stream, kind, at.SERVICE, now, (patience, math.nan))
    return service, draw_hazard(inputs, floor, desk, stream, kind, at.WRAP_UP, now, (patience, service))


@step
def table_at(desk: Desk | None, row: int, time: float) -> int:
    if desk is None:
        return row
    return desk.learned.varying.tables[row, piece_at(desk.learned.varying, time)]


@step
def stretch_for(desk: Desk | None, row: int, now: float, contact: tuple[int, int, float]) -> float:
    """The factor that its features put on a duration. `contact` is its class, its group and its wait."""
    if desk is None:
        return 1.0
    if not reads_situation(desk.learned.varying, row):
        return 1.0
    describe(desk.scene, now, contact[0], contact[1], contact[2])
    return stretch_of(desk.learned.varying, desk.learned.functions, row, desk.scene.situation, desk.work)


@step
def seconds(
    inputs: Inputs,
    desk: Desk | None,
    use: int,
    hazard: float,
    now: float,
    begins: float,
    contact: tuple[int, int, float],
) -> float:
    """A duration with the features of `now`, in the period in which it `begins`."""
    row = inputs.rows[contact[0], use]
    if row == NONE:
        return math.inf if use == at.PATIENCE else 0.0
    base = duration(inputs.durations, table_at(desk, row, begins), hazard)
    return base * stretch_for(desk, row, now, contact)
