"""What `check` says about certificates, keys, passwords and tokens."""

import os

import jsonschema
import pytest
from ruamel.yaml import YAML

from bridge.config.credentials.files import read_secret
from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError
from bridge.config.schema import site_schema
from tests.support.certificates import Authority, openssl
from tests.support.processes import fieldbridge

SECRET = "hunter2-hunter2"
REST = """
version: 1
buses:
  furnace:
    protocol: pbus
    port: /dev/ttyUSB0
    devices: {das: {address: 5, profile: pbus/furnace-das}}
"""
PAIR = "cert_file: cert.pem|    key_file: key.pem"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Writes a site file beside some files. In its text, `|` ends a line."""
    folder = tmp_path_factory.mktemp("site")
    ca = Authority(folder, "ca")
    cert, key = ca.issue("bridge")
    weak = ca.issue("weak", new_key=("-newkey", "rsa:1024"))
    for name, data in {
        "ca.pem": ca.cert.read_bytes(),
        "cert.pem": cert.read_bytes(),
        "key.pem": key.read_bytes(),
        "both.pem": key.read_bytes() + cert.read_bytes(),
        "windows.pem": b"\xef\xbb\xbf" + cert.read_bytes().replace(b"\n", b"\r\n"),
        "other.key": ca.issue("other").key.read_bytes(),
        "rsa.key": weak.key.read_bytes(),
        "weak.pem": weak.cert.read_bytes() + weak.key.read_bytes(),
        "locked.key": openssl("pkey", "-in", key, "-aes128", "-passout", f"pass:{SECRET}"),
        "ca.der": openssl("x509", "-in", ca.cert, "-outform", "DER"),
        "cut.pem": cert.read_bytes()[:200],
        "secret": f"{SECRET}\n".encode(),
        "lines": f"{SECRET}\n{SECRET}\n".encode(),
        "latin": f"{SECRET}ä".encode("latin-1"),
        "empty": b"\n",
        "huge": SECRET.encode() * 2000,
    }.items():
        (folder / name).write_bytes(data)
    os.mkfifo(folder / "pipe")

    def write(text):
        (folder / "site.yaml").write_text(text.replace("|", "\n") + REST)
        return folder / "site.yaml"

    return write


@pytest.mark.parametrize(
    "text",
    [
        f"http:|  token_file: secret|  tls:|    {PAIR}",
        "http:|  username: me|  password_file: secret|  tls: {cert_file: both.pem}",
        "http:|  token: null|  tls: {cert_file: windows.pem, key_file: key.pem}",
        f"http:|  tls: {{cert_file: cert.pem, key_file: locked.key, key_password: {SECRET}}}",
        f"modbus:|  tls:|    listen: 0.0.0.0:802|    ca_file: ca.pem|    {PAIR}",
        f"mqtt:|  url: wss://broker/ws|  version: 5|  tls:|    ca_file: ca.pem|    {PAIR}",
        f"mqtt:|  url: mqtts://broker|  version: 3.1.1|  username: me|  password: {SECRET}",
    ],
)
def test_sound_settings_load_and_fit_the_schema(site, text):
    path = site(text)

    assert SECRET not in repr(load_site(path))
    jsonschema.validate(YAML(typ="safe", pure=True).load(path), site_schema())


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("http:|  token_file: gone", 2, "token_file: 'gone' cannot be read: No such file"),
        ("http:|  token_file: empty", 2, "token_file: 'empty' is empty"),
        ("http:|  token_file: lines", 2, "has more than one line"),
        ("http:|  token_file: latin", 2, "is not UTF-8"),
        ("http:|  token_file: huge", 2, "is larger than 16 KiB"),
        ("http:|  token_file: pipe", 2, "is not a file"),
        ("http:|  token_file: ${SECRET}", 2, "'${SECRET}' cannot be read"),
        ("http:|  token: ${UNSET}", 2, "the environment variable UNSET is not set"),
        ("http:|  token: ${UNSET:-}", 2, "token: it is empty"),
        (f"http:|  token: #{SECRET}", 2, "token: give a value, or leave the key out"),
        (f"http:|  token: *{SECRET}", 2, "put text that begins with * in quotes"),
        (f"http:|  token: !{SECRET}", 2, "put such a value in quotes"),
        (f"http:|  token: @{SECRET}", 2, "this is not valid YAML"),
        (f"http:|  token: [{SECRET}]", 2, "expected a single value"),
        (f"http:|  tokn: {SECRET}", 2, "did you mean token?"),
        (f"http:|  token: {SECRET}|  token_file: secret", 1, "not both"),
        (f"http:|  password: {SECRET}", 1, "a password needs a username"),
        ("http:|  username: me", 1, "a username needs a password"),
        ("http:|  username: me|  password_file: gone", 3, "password_file: 'gone' cannot be read"),
        ("http:|  tls:", 2, "the key cert_file is missing"),
        ("http:|  tls:|    cert_file: gone", 3, "cert_file: 'gone' cannot be read"),
        ("http:|  tls:|    cert_file: ca", 3, "is not a file"),
        ("http:|  tls:|    cert_file: cert.pem", 3, "no private key in PEM form: give key_file"),
        ("http:|  tls:|    cert_file: key.pem|    key_file: cert.pem", 3, "holds no certificate"),
        ("http:|  tls:|    cert_file: cut.pem|    key_file: key.pem", 3, "no sound certificate"),
        ("http:|  tls:|    cert_file: weak.pem", 3, "is too weak"),
        ("http:|  tls:|    cert_file: cert.pem|    key_file: gone", 4, "cannot be read"),
        ("http:|  tls:|    cert_file: cert.pem|    key_file: other.key", 4, "not hold the key"),
        ("http:|  tls:|    cert_file: cert.pem|    key_file: rsa.key", 4, "not hold the key"),
        ("http:|  tls:|    cert_file: cert.pem|    key_file: locked.key", 4, "give key_password"),
        (
            "http:|  tls: {cert_file: cert.pem, key_file: locked.key, key_password: x}",
            2,
            "cannot be opened with key_password",
        ),
        ("modbus:|  allow_read:", 2, "allow_read: give a value"),
        (f"modbus:|  tls:|    allow_write:|    ca_file: ca.pem|    {PAIR}", 3, "give a value"),
        ("modbus:|  allow_write: [10.1.2.3/24]", 2, "a network with no host bits"),
        (f"modbus:|  tls:|    {PAIR}", 2, "the key ca_file is missing"),
        (f"modbus:|  tls:|    ca_file: ca.der|    {PAIR}", 3, "no certificate in PEM form"),
        (
            f"modbus:|  tls:|    listen: 127.0.0.1:5020|    ca_file: ca.pem|    {PAIR}",
            3,
            "modbus.listen is the same address",
        ),
        ("mqtt:|  username: me|  password_file: gone", 3, "password_file: 'gone' cannot be read"),
        ("mqtt:|  tls: {ca_file: ca.pem}", 1, "tls needs a url that begins with mqtts://"),
        ("mqtt:|  url: mqtts://b|  tls:|    ca_file: gone", 4, "ca_file: 'gone' cannot be read"),
        ("mqtt:|  url: mqtts://b|  tls: {key_file: key.pem}", 3, "a key needs a cert_file"),
        (f"mqtt:|  url: mqtt://me:{SECRET}@broker", 2, "give the login as username and password"),
        (f"mqtt:|  url: wss://broker/?token={SECRET}", 2, "give the login as username"),
        ("mqtt:|  version: 4", 2, "version: expected one of"),
        ("mqtt:|  prefix: a/+", 2, "prefix: expected text that matches"),
        ("name: a/b", 1, "name: expected at most 64 of a-z"),
        ("name: 'a#'", 1, "name: expected at most 64 of a-z"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_no_secret(site, monkeypatch, text, line, message):
    monkeypatch.setenv("SECRET", SECRET)
    monkeypatch.delenv("UNSET", raising=False)

    with pytest.raises(SiteError) as caught:
        load_site(site(text))

    assert any(
        each.place.line == line and message in each.message for each in caught.value.findings
    ), caught.value
    assert SECRET not in str(caught.value)


def test_check_lists_each_missing_file(site):
    path = site(
        "http:|  token_file: a|  tls: {cert_file: b}|mqtt:|  username: me|  password_file: c"
    )

    done = fieldbridge("check", path)

    assert done.returncode == 1
    assert done.stdout.splitlines() == [
        f"{path}:{line}: {key} cannot be read: No such file or directory"
        for line, key in ((2, "token_file: 'a'"), (3, "cert_file: 'b'"), (6, "password_file: 'c'"))
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
def test_a_secret_is_the_same_however_its_file_was_saved(tmp_path, encoding, ending):
    (tmp_path / "secret").write_bytes(f" pä ss {ending}".encode(encoding))

    assert read_secret("password_file", None, tmp_path / "secret") == " pä ss "
