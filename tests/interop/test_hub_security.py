"""An edge and a hub on a broker with TLS, logins and the access rules that the manual gives."""

import subprocess
import zipfile

from tests.support.certificates import Authority
from tests.support.hub_plant import edge_and_hub, settings_of_dac
from tests.support.modbus import code_of
from tests.support.mqtt import Mosquitto
from tests.support.peers import need
from tests.support.processes import fieldbridge
from tests.support.waiting import accepts, free_port, until

PASSWORD = "the-password-of-this-test"
RULES = """
user hall1
topic readwrite spBv1.0/plant/+/hall1/#
topic read spBv1.0/STATE/hub
user hub
topic read spBv1.0/plant/#
topic write spBv1.0/plant/NCMD/#
topic write spBv1.0/plant/DCMD/#
topic readwrite spBv1.0/STATE/hub
"""


def test_values_and_writes_cross_and_no_file_for_support_holds_the_password(tmp_path):
    authority, port = Authority(tmp_path, "plant"), free_port()
    identity = authority.issue("broker")
    (tmp_path / "rules").write_text(RULES)
    (tmp_path / "passwords").write_text(f"hall1:{PASSWORD}\nhub:{PASSWORD}\n")
    subprocess.run([need("mosquitto_passwd"), "-U", tmp_path / "passwords"], check=True)
    config = f"password_file {tmp_path}/passwords\nacl_file {tmp_path}/rules\n"
    config += f"listener {port} 127.0.0.1\ncertfile {identity.cert}\nkeyfile {identity.key}\n"
    login = {"password": PASSWORD, "tls": {"ca_file": str(authority.cert)}}
    keys = {
        "sparkplug": login | {"username": "hall1", "primary_host": "hub"},
        "bus": login | {"username": "hub", "host_id": "hub"},
    }
    urls = [f"mqtts://127.0.0.1:{port}"]
    with Mosquitto(tmp_path, config):
        until(lambda: accepts(port))
        with edge_and_hub(tmp_path, urls, urls, **keys) as site:
            until(lambda: code_of(site.hub.modbus.read, 1, 0, "f") is None)
            site.hub.modbus.write(1, 2, "H", 9)
            until(lambda: settings_of_dac(site.edge) == [9])
            until(lambda: site.edge.metric("sparkplug_heartbeat_heard"))

            capture = tmp_path / "capture.jsonl"
            said = fieldbridge("trace", site.hub.site, "--for", "3s", "--save", capture)
            assert "NDATA plant/hall1" in said.stdout, said.stderr
            texts = [capture.read_text(), site.hub.bridge.text, site.edge.bridge.text]
            for plant in (site.edge, site.hub):
                fieldbridge("doctor", plant.site, "--bundle", plant.directory / "bundle.zip")
                with zipfile.ZipFile(plant.directory / "bundle.zip") as bundle:
                    texts += [bundle.read(name).decode() for name in bundle.namelist()]
    assert PASSWORD not in "".join(texts)
    replayed = fieldbridge("replay", capture)
    assert "NDATA plant/hall1" in replayed.stdout, replayed.stderr
