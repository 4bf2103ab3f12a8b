"""A drift episode in an operations lead's words."""

from twin.core.results import Episode, Event
from twin.core.wording import KpiFormat
from twin.report.staff_wording import staff_change
from twin.settings.twins import TwinSettings


def submodel_change(name: str, episode: Episode, settings: TwinSettings) -> str:
    """Describe a drift, as in "Handling time has run 22% above its model", from the episode's message."""
    if name in settings.submodels and (of_staff := staff_change(name, episode, settings)):
        return of_staff
    change = episode.message.rpartition(" since ")[0] or episode.message
    if name not in settings.submodels or not change.startswith(f"{name} has "):
        return change
    words = name.replace("_", " ")
    subject = {
        "duration": words if "time" in words else f"{words} time",
        "arrivals": words if "rate" in words else f"the rate of {words}",
        "choice": f"the error rate of {words}",
    }.get(settings.submodels[name].role, words)
    return subject[:1].upper() + subject[1:] + change.removeprefix(name)


def kpi_change(kpi: str, episode: Episode) -> str:
    display, side = KpiFormat.of(kpi), "above" if episode.direction == "up" else "below"
    return f"{display.label} has run {display.difference(abs(episode.change))} {side} its forecast"


def change_of(event: Event, settings: TwinSettings) -> str:
    """Describe the episode that an event is about."""
    if event.episode is None:
        return event.message
    if event.kpi:
        return kpi_change(event.kpi, event.episode)
    return submodel_change(event.submodel or "", event.episode, settings)
