"""POST one JSON document. No error repeats the URL, which may hold a key."""

import ssl
from dataclasses import dataclass, field
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import quote
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

# The receiver objects to this very document, and will do so however often it is sent.
_HOPELESS = (400, 413, 422)


class WebhookError(Exception):
    def __init__(self, reason: str, *, hopeless: bool = False) -> None:
        super().__init__(reason)
        self.hopeless = hopeless


class _NoRedirects(HTTPRedirectHandler):
    """A refusal of redirects, which would turn the POST into a GET and hand the token to another host."""

    def redirect_request(self, *_: object) -> None:
        return None


@dataclass(frozen=True)
class Receiver:
    url: str = field(repr=False)
    token: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    timeout: float

    def post(self, key: str, body: bytes) -> None:
        """Send a document, and return once the receiver has answered 2xx. `key` lets it drop repeats."""
        headers = {
            "Content-Type": "application/json",
            "User-Agent": "twin",
            "Idempotency-Key": quote(key, "/:"),
        }
        if self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        opener = build_opener(_NoRedirects, HTTPSHandler(context=self.tls))
        try:
            opener.open(Request(self.url, body, headers), timeout=self.timeout).close()
        except HTTPError as error:
            error.close()
            raise WebhookError(f"it answered {error.code}", hopeless=error.code in _HOPELESS) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, URLError) else error
            raise WebhookError(getattr(cause, "strerror", None) or type(cause).__name__) from None
