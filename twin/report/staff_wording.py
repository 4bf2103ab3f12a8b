"""Sentences on the staff, for a floor manager: the roster, the unexplained load and drifts."""

from collections.abc import Iterator

from twin.backtests.run import Backtest
from twin.core.results import Episode, Result
from twin.core.wording import counted
from twin.settings.twins import TwinSettings

# By kind and aspect: the sentence, and its words for a rise and a fall. A delay's change is no percentage.
_DRIFTS = {
    ("time_away", ""): ("Agents are away {size} {side}", "longer", "less"),
    ("staffing", ""): ("{size} {side} agents than usual are on duty", "more", "fewer"),
    ("adherence", ""): ("{size} {side} shifts than usual are missed", "more", "fewer"),
    ("adherence", "late starts"): ("Shifts start {side} than usual", "later", "earlier"),
    ("adherence", "early ends"): ("Shifts end {side} than usual", "earlier", "later"),
    ("agents", ""): ("Agents' speeds differ {size} {side} than usual", "more", "less"),
    ("hidden_load", ""): (
        "The forecasts' unexplained error is {size} {side} than usual",
        "larger",
        "smaller",
    ),
}


def staff_change(name: str, episode: Episode, settings: TwinSettings) -> str | None:
    """Describe the drift of a staff submodel, as in "Agents are away 40% longer". None for another kind."""
    kind = settings.submodels[name].kind
    subject, _, rest = episode.message.partition(" has run ")
    if (words := _DRIFTS.get((kind, subject.removeprefix(name).strip(" ()")))) is None:
        return None
    sentence, rise, fall = words
    size = "far" if rest.startswith("far") else f"{abs(episode.change):.0%}"
    text = sentence.format(size=size, side=rise if episode.direction == "up" else fall)
    several = sum(each.kind == kind for each in settings.submodels.values()) > 1
    return text[:1].upper() + text[1:] + (f" ({name})" if several else "")


def staff_notes(result: Result) -> Iterator[str]:
    """Say whether a forecast follows its roster, and how much of its load is unexplained."""
    if use := result.roster:
        yield f"{use.problem.rstrip('.')}." if use.problem else "The forecast follows the roster."
    if result.unexplained_load is not None:
        yield f"{_unexplained(result.unexplained_load)}."


def backtest_notes(backtest: Backtest) -> Iterator[str]:
    """Say where a backtest did not follow its roster, where it had no outlook, and its unexplained load."""
    yield from backtest.roster_lapses.lines(backtest.blueprint.settings)
    if problems := [each for step in backtest.steps if step.result and (each := step.result.outlook_problem)]:
        how_often = counted(len(problems), "forecast")
        yield f"The outlook was incomplete in {how_often}: {problems[-1].rstrip('.')}."
    last = next((step.result for step in reversed(backtest.steps) if step.result), None)
    if last and last.unexplained_load is not None:
        yield f"{_unexplained(last.unexplained_load)} at the end."


def _unexplained(share: float) -> str:
    return f"{f'{share:.0%}' if share else 'None'} of the load is unexplained"
