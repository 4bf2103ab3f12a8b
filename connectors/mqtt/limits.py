"""What a broker allows. With MQTT 5 it states that on connecting, and hangs up on a client that does more."""

from dataclasses import dataclass, replace
from typing import Self

from paho.mqtt.properties import Properties

from connectors.mqtt.wire import MOST_LENGTH

SESSION_SECONDS = 30 * 86_400


@dataclass(frozen=True)
class Limits:
    """The defaults are what this client would like, and what holds where a broker states nothing."""

    retain: bool = True
    qos: int = 1
    # What subscriptions were granted, which is all that MQTT 3.1.1 lets a broker state.
    granted_qos: int = 1
    packet_bytes: int = MOST_LENGTH
    session_seconds: int = SESSION_SECONDS
    wildcards: bool = True
    # Messages that may await their acknowledgement at once. This is also paho's own limit.
    window: int = 20

    def narrowed(self, stated: Properties | None) -> Self:
        """Apply the properties of a CONNACK."""
        return replace(
            self,
            retain=self.retain and bool(getattr(stated, "RetainAvailable", True)),
            qos=min(self.qos, getattr(stated, "MaximumQoS", self.qos)),
            packet_bytes=getattr(stated, "MaximumPacketSize", self.packet_bytes),
            session_seconds=min(
                self.session_seconds, getattr(stated, "SessionExpiryInterval", SESSION_SECONDS)
            ),
            wildcards=bool(getattr(stated, "WildcardSubscriptionAvailable", True)),
            window=min(self.window, getattr(stated, "ReceiveMaximum", self.window)),
        )

    def consequences(self, lasting: bool) -> list[str]:
        """Say what the user gives up, in phrases that follow the broker's name."""
        said = []
        if not (self.qos and self.granted_qos):
            said.append(
                "allows only QoS 0, so a message that is sent during an outage or a restart can be lost"
            )
        if lasting and not self.retain:
            said.append("keeps no retained messages, so a new subscriber sees no result until the next one")
        if lasting and self.session_seconds < SESSION_SECONDS:
            said.append(
                f"keeps this client's messages for only {self.session_seconds:,} s while it is away; "
                "those of a longer outage are lost"
            )
        return said
