"""Ask a running daemon for its overview."""

import re
import ssl
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import ValidationError

from twin.core import serial
from twin.core.errors import InputError, TwinError
from twin.report.verdict import Overview

_PATIENCE_SECONDS = 15


def trusting_only(certificate: Path) -> ssl.SSLContext:
    """Make a TLS context that accepts only the daemon's own certificate, whatever its names and signer."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        text = certificate.read_text(errors="replace")
        own = re.search(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", text, re.DOTALL)
        context.load_verify_locations(cadata=own[0] if own else text)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"http.cert_file: cannot use {certificate} ({error}); name a PEM certificate"
        ) from None
    return context


def fetch_overview(url: str, token: str | None, tls: ssl.SSLContext | None, token_source: str) -> Overview:
    """Fetch /api/status. No proxy is asked and no redirect followed, so the token goes to `url` alone."""
    connection, base = _connection(url, tls)
    try:
        headers = {"Authorization": f"Bearer {token}".encode()} if token else {}
        connection.request("GET", f"{base}/api/status", headers=headers)
        with connection.getresponse() as response:
            status, body = response.status, response.read()
    except ssl.SSLCertVerificationError as error:
        mend = (
            "reload the daemon if http.cert_file has changed"
            if tls
            else "name its authority in SSL_CERT_FILE"
        )
        raise TwinError(f"the certificate of {url} is not trusted ({error.verify_message}); {mend}") from None
    except (OSError, HTTPException) as error:
        reason = getattr(error, "strerror", None) or error
        raise TwinError(f"no daemon answers at {url} ({reason}); check that it runs there") from None
    except ValueError:
        raise InputError(
            f"{url!r} or the token holds a character that cannot be sent; type both again"
        ) from None
    finally:
        connection.close()
    if status == 401:
        raise InputError(f"{url} {'refused the' if token else 'needs a'} token; give it in {token_source}")
    try:
        return serial.load(Overview, body)
    except (ValidationError, IndexError):
        raise TwinError(
            f"{url} answered (HTTP {status}), but not as a twin daemon; check the address"
        ) from None


def _connection(url: str, tls: ssl.SSLContext | None) -> tuple[HTTPConnection, str]:
    if "@" in url:
        raise InputError("--url: a login does not belong in the URL; give the token in TWIN_TOKEN")
    try:
        parts = urlsplit(url if "//" in url else f"http://{url}")
        host, port, base = parts.hostname, parts.port, parts.path.rstrip("/")
        if host and parts.scheme == "https":
            return HTTPSConnection(host, port or 443, timeout=_PATIENCE_SECONDS, context=tls), base
        if host and parts.scheme == "http":
            return HTTPConnection(host, port or 80, timeout=_PATIENCE_SECONDS), base
    except (ValueError, HTTPException):
        pass
    raise InputError(f"--url: {url!r} is not a daemon's address; write it like http://127.0.0.1:9477")
