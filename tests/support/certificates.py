"""Authorities and certificates, made afresh by the openssl program."""

import ssl
import subprocess
from pathlib import Path
from typing import NamedTuple

from tests.support.peers import need

NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1")


def openssl(*arguments, stdin=None):
    command = [need("openssl"), *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


class Identity(NamedTuple):
    cert: Path
    key: Path

    @property
    def keys(self):
        """For a `tls` block."""
        return {"cert_file": str(self.cert), "key_file": str(self.key)}


class Authority:
    def __init__(self, directory, name):
        self._directory = directory / name
        self._directory.mkdir()
        self.cert, self._key = self._directory / "ca.pem", self._directory / "ca.key"
        openssl(
            *("req", "-x509", *NEW_KEY, "-nodes", "-subj", f"/CN={name}", "-days", 2),
            *("-addext", "keyUsage=keyCertSign", "-keyout", self._key, "-out", self.cert),
        )
        self._issued = 0

    def issue(self, name, host="IP:127.0.0.1", days=2, new_key=NEW_KEY):
        """With `days=0` it has expired."""
        self._issued += 1
        cert, key, more = (self._directory / f"{self._issued}.{x}" for x in ("pem", "key", "ext"))
        more.write_text(f"subjectAltName={host}\nauthorityKeyIdentifier=keyid\n")
        subject = f"/O=Plant/CN={name}" if name else "/O=Plant"
        request = openssl("req", *new_key, "-nodes", "-utf8", "-subj", subject, "-keyout", key)
        openssl(
            *("x509", "-req", "-CA", self.cert, "-CAkey", self._key, "-set_serial", self._issued),
            *("-days", days, "-extfile", more, "-out", cert),
            stdin=request,
        )
        return Identity(cert, key)

    def client(self, identity=None, newest=ssl.TLSVersion.TLSv1_3):
        """The context of a client that trusts this authority alone."""
        context = ssl.create_default_context(cafile=self.cert)
        context.maximum_version = newest
        if identity:
            context.load_cert_chain(*identity)
        return context
