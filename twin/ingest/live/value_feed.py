"""The values in a twin's messages, whether each has a topic of its own or comes from a Sparkplug node."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from connectors import sparkplug
from connectors.mqtt.connection import Message
from twin.core.errors import InputError
from twin.ingest.live.edge_node import EdgeNode, Heard
from twin.ingest.live.tags import Published, Tag, decode_payload, published_in
from twin.models.blueprint import Blueprint

_ONLINE = ("online", "true", "1", "up", "connected", "alive")
_STATUS_KEYS = ("online", "connected", "status", "state", "value")


class ValueFeed:
    """A reader of a twin's tags. `online` is what `values.online` last said, or None."""

    def __init__(self, blueprint: Blueprint, tags: Sequence[Tag], log: "logging.LoggerAdapter[Any]") -> None:
        self._blueprint, self._settings = blueprint, blueprint.settings.values
        self.online: bool | None = None
        self._by_topic: dict[str, list[Tag]] = defaultdict(list)
        by_node = defaultdict(list)
        for tag in tags:
            if tag.settings.topic:
                self._by_topic[tag.settings.topic].append(tag)
            else:
                by_node["/".join(str(tag.settings.node).split("/")[:2])].append(tag)
        self._nodes = {name: EdgeNode(name, own, blueprint.settings, log) for name, own in by_node.items()}
        status = filter(None, [self._settings.online])
        self.topics: Collection[str] = {*self._by_topic, *map(sparkplug.filter_of, self._nodes), *status}

    @property
    def is_waiting(self) -> bool:
        return any(node.is_waiting for node in self._nodes.values())

    def has_values(self, topic: str) -> bool:
        return topic in self._by_topic

    def read(self, message: Message, now: float) -> Iterator[Heard]:
        """Yield a message's values. Raises InputError if it cannot be read at all."""
        if (topic := sparkplug.parse_topic(message.topic)) and topic.node in self._nodes:
            # Nothing of a node's is retained by the specification, so such a message is of unknown age.
            if not (message.retain or topic.kind.endswith("CMD")):
                try:
                    yield from self._nodes[topic.node].take(topic, sparkplug.decode(message.payload), now)
                except sparkplug.PayloadError as error:
                    raise InputError(f"the message cannot be read: {error}") from None
            return
        document = decode_payload(message.payload, self._blueprint.settings.files.encoding)
        if message.topic == self._settings.online:
            self.online = _says_online(document)
            if not self.online:
                yield from self.topics_unknown(f"is unknown, since {message.topic} says offline", now)
        if message.retain and self.online is False:
            return
        for tag in self._by_topic.get(message.topic, ()):
            found = published_in(document, tag, self._blueprint, now) if message.payload else Published(tag)
            if found:
                yield Heard(found._replace(replay=message.retain), now)

    def topics_unknown(self, why: str, time: float) -> Iterator[Heard]:
        return (Heard(Published(tag, problem=why), time) for tags in self._by_topic.values() for tag in tags)

    def nodes_unknown(self, why: str, time: float) -> Iterator[Heard]:
        return (each for node in self._nodes.values() for each in node.forget(why, time))

    def check_gaps(self, now: float) -> Iterator[Heard]:
        return (each for node in self._nodes.values() for each in node.check_gap(now))

    def rebirths(self, now: float) -> list[str]:
        """List the nodes to ask for a rebirth now."""
        return [
            name for name, node in self._nodes.items() if self._settings.rebirth and node.wants_rebirth(now)
        ]


def _says_online(document: object) -> bool:
    if isinstance(document, dict):
        said = {str(key).lower(): value for key, value in document.items()}
        document = next((said[key] for key in _STATUS_KEYS if key in said), None)
    return str(document).lower() in _ONLINE
