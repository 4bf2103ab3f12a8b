import ssl

import pytest

from connectors.webhook import Receiver, WebhookError
from tests.needs import free_port
from tests.servers import WebhookReceiver, make_certificate


def post(url, tls=None):
    Receiver(url, None, tls, timeout=30).post("key", b'{"a": 1}')


@pytest.mark.parametrize(
    ("status", "hopeless"), [(500, False), (429, False), (401, False), (302, False), (400, True)]
)
def test_only_a_2xx_is_a_delivery_and_redirects_are_not_followed(status, hopeless):
    with WebhookReceiver(status) as hook, pytest.raises(WebhookError, match=str(status)) as failure:
        post(hook.url)
    assert (failure.value.hopeless, len(hook.attempts)) == (hopeless, 1)


def test_an_error_does_not_repeat_the_url():
    with pytest.raises(WebhookError, match="refused") as failure:
        post(f"http://127.0.0.1:{free_port()}/secret")
    assert "secret" not in str(failure.value)


def test_the_receivers_certificate_is_checked(tmp_path):
    certificate, key = make_certificate(tmp_path, "hook")
    serving = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    serving.load_cert_chain(certificate, key)
    with WebhookReceiver(tls=serving) as hook:
        with pytest.raises(WebhookError, match="certificate"):
            post(hook.url, ssl.create_default_context())
        post(hook.url, ssl.create_default_context(cafile=certificate))
    assert hook.taken == [{"a": 1}]
