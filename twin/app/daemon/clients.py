"""Build logins, certificates and the commands' publisher from the settings."""

import secrets
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from connectors.http import Guard
from connectors.mqtt.connection import Login
from connectors.mqtt.publisher import Publisher, PublishError
from connectors.webhook import Receiver
from twin.core.errors import InputError, TwinError
from twin.ingest.messages import MOST_BYTES
from twin.settings.daemon import Address, DaemonSettings, Http, Mqtt, Webhook


def client_tls(section: str, authority: Path | None) -> ssl.SSLContext:
    """Make a TLS context that trusts `authority`, or else the system's, and checks the host's name."""
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(
            f"{section}.ca_file: cannot use {authority} ({error.strerror}); name a file of PEM certificates"
        ) from None


def present_certificate(context: ssl.SSLContext, section: str, certificate: Path, key: Path | None) -> None:
    try:
        # The empty password keeps OpenSSL from asking for one on the terminal.
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"{section}.cert_file: cannot use {certificate} with the key in {key or 'the same file'} "
            f"({error.strerror}); name a PEM certificate and its unencrypted key"
        ) from None


def login(mqtt: Mqtt, client_id: str, broker: Address) -> Login:
    """Build the broker's login, reading the password and the certificates. Raises InputError."""
    tls = client_tls("mqtt", mqtt.ca_file) if mqtt.secure else None
    if tls and mqtt.cert_file:
        present_certificate(tls, "mqtt", mqtt.cert_file, mqtt.key_file)
    return Login(
        *broker,
        client_id,
        username=mqtt.username,
        password=mqtt.secret("password"),
        tls=tls,
        keepalive=round(mqtt.keepalive),
        websocket_path=mqtt.websocket_path,
        most_bytes=MOST_BYTES,
    )


@contextmanager
def publisher(
    settings: DaemonSettings, *, broker: Address | None = None, patience: float | None = 60.0
) -> Iterator[Publisher]:
    """Connect a publisher, which is flushed on leaving. Raises TwinError.

    It rides out an outage of `patience` seconds, or any with None. `broker` overrides the settings.
    """
    mqtt = settings.mqtt
    account = login(mqtt, f"twin-pub-{secrets.token_hex(6)}", broker or mqtt.broker)
    try:
        with Publisher(lambda: account, patience) as connected:
            yield connected
    except PublishError as error:
        hint = "; the embedded broker runs only while `twin run` does" if mqtt.embedded else ""
        raise TwinError(f"{error}{hint}") from None


def http_guard(http: Http) -> Guard:
    """Build the HTTP server's guard, reading the token and the certificate. Raises InputError."""
    tls = None
    if http.cert_file:
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        present_certificate(tls, "http", http.cert_file, http.key_file)
    return Guard(http.secret("token"), tls)


def webhook_receiver(webhook: Webhook) -> Receiver | None:
    """Build the webhook's receiver, reading its URL, token and certificates. Raises InputError."""
    if not (url := webhook.url or webhook.secret("url")):
        return None
    try:
        Webhook.check_url(url)
    except ValueError as error:
        raise InputError(f"webhook.url_{'env' if webhook.url_env else 'file'}: {error}") from None
    return Receiver(url, webhook.secret("token"), client_tls("webhook", webhook.ca_file), webhook.timeout)
