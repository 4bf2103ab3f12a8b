"""What a floor manager reads of the roster, the unexplained load and the staff's drifts."""

import pytest

from tests.ingest.support import blueprint
from twin.core.results import Episode, Result, RosterUse
from twin.report.changes import submodel_change
from twin.report.staff_wording import staff_notes

STAFF = """
system.agents = "people"
system.hidden_load = "rest"
system.groups.general.staffing = "duty"
system.groups.general.adherence = "kept"
submodels.away.kind = "time_away"
submodels.people.kind = "agents"
submodels.duty.kind = "staffing"
submodels.kept.kind = "adherence"
submodels.rest.kind = "hidden_load"
"""


@pytest.mark.parametrize(
    ("subject", "change", "says"),
    [
        ("away", 0.4, "Agents are away 40% longer"),
        ("away", -0.4, "Agents are away 40% less"),
        ("duty", -0.2, "20% fewer agents than usual are on duty"),
        ("kept", 0.5, "50% more shifts than usual are missed"),
        ("kept (late starts)", 0.5, "Shifts start later than usual"),
        ("kept (early ends)", 0.5, "Shifts end earlier than usual"),
        ("people", -0.3, "Agents' speeds differ 30% less than usual"),
        ("rest", 0.3, "The forecasts' unexplained error is 30% larger than usual"),
    ],
)
def test_a_drift_is_put_in_the_floors_words(subject, change, says):
    message = f"{subject} has run {abs(change):.0%} above its model since 2024-03-04 13:00"
    episode = Episode(0, 0, "up" if change > 0 else "down", change, message)
    assert submodel_change(subject.split()[0], episode, blueprint(STAFF).settings) == says


@pytest.mark.parametrize(
    ("roster", "load", "says"),
    [
        (None, None, []),
        (RosterUse(True), 0.11, ["The forecast follows the roster.", "11% of the load is unexplained."]),
        (RosterUse(False, "It ran out"), 0.0, ["It ran out.", "None of the load is unexplained."]),
    ],
)
def test_the_notes_speak_only_of_what_a_twin_has(roster, load, says):
    assert list(staff_notes(Result("a", 0, {}, {}, False, roster=roster, unexplained_load=load))) == says
