"""The sections that configure the process, not a twin."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator, field_validator, model_validator

from twin.core.errors import InputError
from twin.core.sections import Duration, LocalPath, PositiveDuration, Section

EMBEDDED = "embedded"
_BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: object) -> "Address":
        """Read "host:port". With no host it is loopback."""
        found = re.fullmatch(r"(?:(?:\[([\da-fA-F:.]+)\]|([\w.-]*)):)?(\d{1,5})", str(text).strip())
        if not found or int(found[3]) > 65_535:
            raise ValueError(f'{text!r} is not an address; write "host:port", such as "127.0.0.1:9000"')
        return cls(found[1] or found[2] or "127.0.0.1", int(found[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def loopback(self) -> bool:
        return self.host in ("localhost", "::1") or self.host.startswith("127.")

    @property
    def reachable(self) -> "Address":
        """Where a client on this machine finds what listens here."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)


def _check_topic(topic: str) -> str:
    if not re.fullmatch(r"[^+#$\x00-\x1f][^+#\x00-\x1f]*", topic) or topic.endswith("/"):
        raise ValueError(f"{topic!r} cannot be a topic; leave out '+', '#', a leading '$' and a trailing '/'")
    return topic


Listen = Annotated[Address, PlainValidator(Address.parse)]
Topic = Annotated[str, AfterValidator(_check_topic)]


class _WithSecrets(Section):
    """A section with secrets. NAME is given by NAME_env or NAME_file, and is read only when it is used."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_written_secrets(cls, given: Any) -> Any:
        for name in ("password", "token"):
            if isinstance(given, dict) and name in given and f"{name}_env" in cls.model_fields:
                raise ValueError(
                    f"a {name} does not belong in the settings; "
                    f"name a variable with {name}_env or a file with {name}_file"
                )
        return given

    @model_validator(mode="after")
    def _check_sources(self) -> "_WithSecrets":
        for name in ("password", "token", "url"):
            given = [key for key in (name, f"{name}_env", f"{name}_file") if getattr(self, key, None)]
            if len(given) > 1:
                raise ValueError(f"{' and '.join(given)} are both set; keep one")
        return self

    def secret(self, name: str) -> str | None:
        place = f"{type(self).__name__.lower()}.{name}"
        if variable := getattr(self, f"{name}_env"):
            if not (value := os.environ.get(variable, "").strip()):
                raise InputError(f"{place}_env: the variable {variable} is not set; set it")
            return value
        if not (path := getattr(self, f"{name}_file")):
            return None
        try:
            content = path.read_bytes()
            value = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except OSError as error:
            raise InputError(f"{place}_file: cannot read {path}: {error.strerror}") from None
        except UnicodeError:
            raise InputError(f"{place}_file: {path} is not UTF-8; save it as that") from None
        if len(value.strip().splitlines()) != 1:
            raise InputError(f"{place}_file: {path} should hold one line, the {name} and nothing else")
        return value.strip()


class Mqtt(_WithSecrets):
    url: str = EMBEDDED
    listen: Listen = Field(default="127.0.0.1:1883")  # type: ignore[assignment]
    prefix: Topic = "twin"
    status_topic: Topic | None = None
    client_id: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    keepalive: Annotated[Duration, Field(ge=2, le=65_535)] = 30.0
    clock_tolerance: Duration = Field(default="1h")  # type: ignore[assignment]
    username: str | None = None
    password_env: str | None = None
    password_file: LocalPath | None = None
    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("a login does not belong in the URL; use username with password_env or _file")
        parts = urlsplit(url)
        if url != EMBEDDED and not (parts.scheme in _BROKER_PORTS and parts.hostname and parts.port != 0):
            raise ValueError(
                f'{url!r} is not a broker; write "embedded", "mqtt://host:1883", "mqtts://host:8883", '
                '"ws://host/mqtt" or "wss://host/mqtt"'
            )
        if parts.scheme in ("ws", "wss") and not re.fullmatch(r"[!-~]*", parts.path + parts.query):
            raise ValueError(f"the path of {url!r} has a space or a letter beyond ASCII; write that as %XX")
        return url

    @model_validator(mode="after")
    def _check_login(self) -> "Mqtt":
        has_password = bool(self.password_env or self.password_file)
        if has_password and not self.username:
            raise ValueError("a password needs a username; add it")
        if self.embedded and self.username and not has_password:
            raise ValueError("the embedded broker needs a password with the username; add password_file")
        if (self.ca_file or self.cert_file) and not self.secure:
            raise ValueError(f"certificates are set, but {self.url!r} has no TLS; use mqtts:// or wss://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its certificate; add cert_file")
        return self

    @property
    def embedded(self) -> bool:
        return self.url == EMBEDDED

    @property
    def secure(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @property
    def websocket_path(self) -> str | None:
        """Where the broker is reached by WebSocket, the path. With none in the URL it is the usual one."""
        parts = urlsplit(self.url)
        if parts.scheme not in ("ws", "wss"):
            return None
        return (parts.path or "/mqtt") + (f"?{parts.query}" if parts.query else "")

    @property
    def broker(self) -> Address:
        if self.embedded:
            return self.listen.reachable
        parts = urlsplit(self.url)
        return Address(parts.hostname or "", parts.port or _BROKER_PORTS[parts.scheme])


class Http(_WithSecrets):
    listen: Listen = Field(default="127.0.0.1:9477")  # type: ignore[assignment]
    token_env: str | None = None
    token_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None

    @model_validator(mode="after")
    def _check_key(self) -> "Http":
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its certificate; add cert_file")
        return self


class Webhook(_WithSecrets):
    url: str | None = None
    url_env: str | None = None
    url_file: LocalPath | None = None
    token_env: str | None = None
    token_file: LocalPath | None = None
    ca_file: LocalPath | None = None
    timeout: Annotated[PositiveDuration, Field(le=3600)] = 10.0

    @field_validator("url")
    @classmethod
    def check_url(cls, url: str | None) -> str | None:
        # Many services put a key in the URL, so the message does not repeat it.
        if url is not None and not re.fullmatch(r"https?://[\w.:\[\]-]+([/?][!-~]*)?", url, re.ASCII):
            raise ValueError('the URL should be like "https://host/path", with no login and no spaces in it')
        return url


class Storage(Section):
    dir: LocalPath = Path("twin-data")
    retention: PositiveDuration = Field(default="90d")  # type: ignore[assignment]


class Compute(Section):
    workers: int = Field(default=0, ge=0, le=1024)
    scheduler: str | None = None

    @field_validator("scheduler")
    @classmethod
    def _check_scheduler(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"(tcp|tls)://[\w.\[\]:-]+:\d{1,5}", url):
            raise ValueError(f'{url!r} is not a Dask scheduler; write "tcp://host:8786"')
        return url


class Logging(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class DaemonSettings(Section):
    mqtt: Mqtt = Mqtt()
    http: Http = Http()
    webhook: Webhook = Webhook()
    storage: Storage = Field(default={})  # type: ignore[assignment]
    compute: Compute = Compute()
    logging: Logging = Logging()
