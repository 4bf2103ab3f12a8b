"""Check a twin's settings for log rows and single values against its model and the daemon's topics."""

from connectors import sparkplug
from connectors.mqtt.topics import matches
from twin.core.errors import InputError
from twin.ingest.live.tags import tags_of
from twin.ingest.logs.formats import log_format
from twin.models.blueprint import Blueprint


def misreading_of_own_snapshots(blueprint: Blueprint) -> str | None:
    """Name a setting for a publisher's snapshots that would also apply to those that the daemon makes."""
    messages = blueprint.settings.messages
    key = "covers" if messages.covers else "percent" if set(messages.percent) - set(messages.fields) else None
    return key and (
        f"twins.{blueprint.name}.messages.{key} is for a publisher of whole snapshots, and would misread "
        "those that are made of log rows or single values; remove it"
    )


def check_sources(blueprint: Blueprint, prefix: str) -> None:
    """Raise InputError if the settings do not fit the twin, or need a library that is missing."""
    settings, place = blueprint.settings, f"twins.{blueprint.name}"
    tags = [tag for pair in tags_of(blueprint) for tag in pair if tag]
    if any(tag.settings.metric for tag in tags) and not sparkplug.is_available():
        raise InputError(
            f"{place}.values: Sparkplug B needs protobuf; install twin with its extra, "
            "as in pip install '.[sparkplug]'"
        )
    if (tags or settings.messages.log_topic) and (problem := misreading_of_own_snapshots(blueprint)):
        raise InputError(problem)
    if topic := settings.messages.log_topic:
        log_format(blueprint)
        own = [f"{prefix}/{blueprint.name}/{kind}" for kind in ("snapshot", "result", "event", "rejected")]
        taken = filter(None, [*own, settings.messages.topic])
        # A refusal that was read as a row would be refused in its turn, without end.
        if clash := next((each for each in taken if matches(topic, each)), None):
            raise InputError(f"{place}.messages.log_topic: {topic!r} also covers {clash}; narrow it")
