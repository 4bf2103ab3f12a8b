"""The image's health check: ask the daemon on this machine for /-/healthy, with TLS or without.

Usage: healthcheck.py [PORT]
"""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection


def main(port: int = 9477) -> str | None:
    """Return what is wrong, if anything."""
    # The certificate names the public host and not this address. Nothing secret is sent.
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    for connection in (
        HTTPConnection("127.0.0.1", port, timeout=10),
        HTTPSConnection("127.0.0.1", port, timeout=10, context=trusting),
    ):
        try:
            connection.request("GET", "/-/healthy")
            response = connection.getresponse()
            return None if response.status == 200 else response.read().decode().strip()
        except (OSError, HTTPException):
            continue
    return f"nothing answers on port {port}"


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
