"""HTTPS and logins, as real clients meet them."""

import base64
import http.client
import os
import shutil
import ssl
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from bridge.outputs.http.connection import MAX_CONNECTIONS
from tests.support.access_rules import FURNACE, dial, is_closed_by_peer
from tests.support.bridge_fixture import Plant
from tests.support.certificates import Authority
from tests.support.waiting import until

TOKEN, PASSWORD, GUESS = "t0ken-of-this-test", "pässword:of this test", "a-wrong-guess"
BEARER = f"Bearer {TOKEN}"
GUARDED = ("/", "/metrics", "/api/v1/points", "/nothing", "/healthz/../metrics", "//healthz")


def basic(user, password):
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    directory = tmp_path_factory.mktemp("pki")
    return SimpleNamespace(ca=Authority(directory, "plant-ca"), other=Authority(directory, "other"))


@pytest.fixture(scope="module")
def plant(tmp_path_factory, pki):
    directory = tmp_path_factory.mktemp("plant")
    (directory / "token").write_text(TOKEN + "\n")
    for file, name in zip(pki.ca.issue("bridge"), ("cert.pem", "key.pem"), strict=True):
        shutil.copy(file, directory / name)
    block = {
        "tls": {"cert_file": "cert.pem", "key_file": "key.pem"},
        "token_file": "token",
        "username": "operator",
        "password": "${HTTP_PASSWORD}",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HTTP_PASSWORD", PASSWORD)
        with Plant(directory, FURNACE, modbus=None, mqtt=None, http=block) as running:
            running.trust = pki.ca.client()
            until(lambda: ask(running, "/readyz").status == 200)
            yield running


def ask(plant, path, authorization=None, method="GET", source="127.0.0.1"):
    client = http.client.HTTPSConnection(
        "127.0.0.1", plant.http_port, timeout=60, source_address=(source, 0), context=plant.trust
    )
    with closing(client):
        client.request(
            method, path, None, {"Authorization": authorization} if authorization else {}
        )
        reply = client.getresponse()
        return SimpleNamespace(status=reply.status, headers=reply.headers, body=reply.read())


@pytest.mark.parametrize(
    "authorization", [BEARER, f"bearer {TOKEN}", basic("operator", PASSWORD), basic("any", TOKEN)]
)
def test_the_right_token_or_password_gets_in(plant, authorization):
    reply = ask(plant, "/metrics", authorization)

    assert reply.status == 200
    assert b"fieldbridge_build_info" in reply.body


def test_only_the_probes_are_open(plant):
    assert [ask(plant, path).status for path in ("/healthz", "/readyz")] == [200, 200]
    for path in GUARDED:
        reply = ask(plant, path)
        schemes = [each.split()[0] for each in reply.headers.get_all("WWW-Authenticate")]
        assert (reply.status, schemes) == (401, ["Basic", "Bearer"])


WRONG = [
    (None, "it has no token or password"),
    (f"Bearer {GUESS}", "the token is wrong"),
    (f"Bearer {TOKEN[:-1]}", "the token is wrong"),
    ("Bearer", "the token is wrong"),
    (basic("operator", GUESS), "the user name or password is wrong"),
    (basic(GUESS, PASSWORD), "the user name or password is wrong"),
    (basic("", ""), "the user name or password is wrong"),
    ("Basic ä!", "its basic auth is not Base64"),
    (TOKEN, "its Authorization is neither Bearer nor Basic"),
]


@pytest.mark.parametrize("case", range(len(WRONG)))
def test_a_wrong_login_is_refused_and_logged_with_its_cause(plant, case):
    (authorization, cause), source = WRONG[case], f"127.0.1.{case + 1}"

    assert ask(plant, "/api/v1/points", authorization, source=source).status == 401

    assert plant.bridge.wait_for(f"http: {source}: ").endswith(f"a request is refused: {cause}")


def test_a_client_that_keeps_failing_is_logged_once_a_minute(plant):
    for source in ["127.0.2.1"] * 20 + ["127.0.2.2"]:
        ask(plant, "/metrics", f"Bearer {GUESS}", source=source)
    plant.bridge.wait_for("127.0.2.2: ")

    assert plant.bridge.text.count("127.0.2.1: ") in (1, 2)  # a new minute may have begun


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_even_the_right_login_can_only_read(plant, method):
    assert ask(plant, "/api/v1/points", BEARER, method).status == 405


def test_a_client_that_distrusts_the_bridge_is_logged_with_its_cause(plant, pki):
    for source, context, name, cause in (
        ("127.0.3.1", pki.other.client(), "127.0.0.1", "it does not know the CA"),
        ("127.0.3.2", pki.ca.client(), "other.test", "is it for another host name?"),
    ):
        with dial(plant.http_port, source) as raw, pytest.raises(ssl.SSLCertVerificationError):
            context.wrap_socket(raw, server_hostname=name)

        assert plant.bridge.wait_for(f"{source}: the TLS handshake failed").endswith(cause)


def test_plain_http_gets_no_answer(plant):
    with dial(plant.http_port, "127.0.3.3") as raw:
        raw.sendall(f"GET /metrics HTTP/1.1\r\nAuthorization: {BEARER}\r\n\r\n".encode())
        assert is_closed_by_peer(raw)

    plant.bridge.wait_for("127.0.3.3: the TLS handshake failed: the client does not speak TLS")


def test_idle_and_half_spoken_connections_do_not_starve_the_probes(plant):
    with ExitStack() as stack:
        for number in range(MAX_CONNECTIONS + 10):
            stack.enter_context(dial(plant.http_port))
            secure = plant.trust.wrap_socket(dial(plant.http_port), server_hostname="127.0.0.1")
            stack.enter_context(secure).sendall(b"GET /healthz HTTP/1.1\r\n"[: number % 24 + 1])

        assert [ask(plant, path).status for path in ("/healthz", "/readyz")] == [200, 200]


def test_a_new_token_and_certificate_are_taken_while_running(plant, pki):
    renewed = pki.ca.issue("renewed")

    def common_name():
        with plant.trust.wrap_socket(dial(plant.http_port), server_hostname="127.0.0.1") as tls:
            return tls.getpeercert()["subject"][-1][0][1]

    assert common_name() == "bridge"
    try:
        os.replace(renewed.cert, plant.directory / "cert.pem")
        (plant.directory / "token").write_text("")
        plant.bridge.wait_for("key.pem does not hold the key of the first certificate")
        plant.bridge.wait_for("token is empty; going on with what was read before")
        assert [ask(plant, "/metrics", each).status for each in (BEARER, None)] == [200, 401]

        os.replace(renewed.key, plant.directory / "key.pem")
        (plant.directory / "token").write_text("the-next-token")
        until(lambda: common_name() == "renewed")
        until(lambda: ask(plant, "/metrics", "Bearer the-next-token").status == 200)
        assert ask(plant, "/metrics", BEARER).status == 401
    finally:
        (plant.directory / "token").write_text(TOKEN)
        until(lambda: ask(plant, "/metrics", BEARER).status == 200)


def test_no_secret_is_in_a_log_a_metric_a_page_or_the_state(plant):
    for authorization, _ in WRONG:
        ask(plant, "/metrics", authorization)
    plant.blocks["http"]["password"] = GUESS
    assert "not reloaded" not in plant.reload()
    assert ask(plant, "/metrics", basic("operator", GUESS)).status == 200
    plant.blocks["http"]["password"] = "${HTTP_PASSWORD}"
    assert "not reloaded" not in plant.reload()
    assert ask(plant, "/metrics", basic("operator", GUESS)).status == 401
    key = (plant.directory / "key.pem").read_text().splitlines()[2]

    seen = plant.bridge.text.encode()
    seen += b"".join(ask(plant, path, each).body for path in GUARDED for each in (BEARER, None))
    seen += b"".join(file.read_bytes() for file in plant.state_dir.iterdir() if file.is_file())

    assert b"heater_voltage" in seen
    for secret in (TOKEN, PASSWORD, GUESS, key, basic("operator", GUESS)[6:]):
        assert secret.encode() not in seen
