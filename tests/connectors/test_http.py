import base64
import socket

import pytest

from connectors.http import Guard, Response, Server
from tests.servers import get


@pytest.fixture
def server():
    with Server("127.0.0.1", 0, Guard("secret")) as server:
        server.url = f"http://127.0.0.1:{server.port}"
        server.route("/open", lambda request: Response(str(request.admitted).encode()), public=True)
        server.route("/files/*", lambda request: Response(f"{request.path} {request.query}".encode()))
        yield server


def basic(login):
    return f"Basic {base64.b64encode(login).decode()}"


@pytest.mark.parametrize(
    ("authorization", "status"),
    [
        ("Bearer secret", 200),
        ("bearer  secret", 200),
        (basic(b"anyone:secret"), 200),
        ("", 401),
        ("secret", 401),
        ("Bearer secre", 401),
        ("Bearer s\xe9cret", 401),
        (basic(b"secret:"), 401),
        ("Basic =", 401),
        ("Basic a", 401),
    ],
)
def test_only_the_token_admits(server, authorization, status):
    headers = {"Authorization": authorization}
    assert get(f"{server.url}/files/a", headers)[0] == status
    assert get(f"{server.url}/open", headers) == (200, str(status == 200))


def test_routes(server):
    assert get(f"{server.url}/absent")[0] == 401
    server.guard = Guard()
    assert get(f"{server.url}/absent")[0] == 404
    assert get(f"{server.url}/files/a%20b/c?x=1") == (200, "/files/a b/c {'x': '1'}")


def test_a_large_body_comes_whole(server):
    text = "".join(map(str, range(100_000)))
    server.route("/large", lambda _: Response(text.encode()), public=True)
    assert get(f"{server.url}/large") == (200, text)


def test_a_failing_handler_gives_nothing_away_and_the_server_goes_on(server):
    server.route("/broken", lambda _: {}["private"], public=True)
    assert get(f"{server.url}/broken") == (500, "the request failed; see the log\n")
    assert get(f"{server.url}/open")[0] == 200


def test_a_silent_client_holds_up_no_other(server):
    with socket.create_connection(("127.0.0.1", server.port)) as silent:
        silent.sendall(b"GET /op")
        assert get(f"{server.url}/open")[0] == 200
        silent.sendall(b"en HTTP/1.0\r\n\r\n")
        assert silent.recv(100).startswith(b"HTTP/1.0 200")
