"""What release 0.1 has stored opens whole, and that release can still use the file afterwards."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from bridge.core.storage.state_file import StateFile
from tests.support.commissioning import invoke
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge
from tests.support.state_files import DATABASE, LOG, contents, reopened
from tests.support.waiting import free_port, until

RELEASED = Path(__file__).with_name("release_0_1")
TABLES = ("commanded", "notes", "outbox", "last_events")
KWH = 0.2011852725694445

# The statements with which release 0.1 writes.
AS_RELEASE_0_1 = """
REPLACE INTO notes VALUES ('bus', 'total', '6');
REPLACE INTO notes VALUES ('bus', 'new', '1');
DELETE FROM notes WHERE bus = 'bus' AND key = 'gone';
REPLACE INTO commanded VALUES ('bus/d', 'dac', 'pbus:5', '7', 1e9);
INSERT INTO outbox (device, payload) VALUES ('bus/d', '{"n":2}');
INSERT INTO outbox (device, payload) VALUES ('bus/d', '{"n":3}');
INSERT INTO last_events VALUES ('bus/d', 1, '{"n":3}') ON CONFLICT (device)
    DO UPDATE SET count = count + 1, payload = excluded.payload;
DELETE FROM outbox WHERE number <= 2;
PRAGMA user_version = 1;
"""


def tables(directory):
    with closing(sqlite3.connect(directory / DATABASE)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (1,)
        return {table: sorted(db.execute(f"SELECT * FROM {table}")) for table in TABLES}


def released_site(directory, old="", new=""):
    """The site and its state, with ports that no other test has."""
    text = (RELEASED / "site.yaml").read_text().replace(old, new)
    for port in ("15914", "15915"):
        text = text.replace(port, str(free_port()))
    (directory / "site.yaml").write_text(text)
    shutil.copytree(RELEASED / "stored", directory / "state" / "simulated")
    return directory / "site.yaml"


def read(site, point):
    return json.loads(fieldbridge("read", site, point, "--json").stdout)


def test_every_row_of_a_released_state_and_its_log_is_kept(tmp_path):
    for name in ("plain", "state"):
        shutil.copytree(RELEASED / "stored", tmp_path / name)
    assert (tmp_path / "state" / LOG).stat().st_size > 0

    with closing(StateFile(tmp_path / "state")) as file:
        assert (file.loss, file.set_aside, file.fault) == (None, None, None)
        assert file.commands()["furnace/das", "dac"].raw == 41
        assert file.notes("energy")["energy.hall"]["totals"]["total.energy_import"] == KWH
        assert file.outbox_size() == file.last_events()["quality/meter"][0] == 8

    assert tables(tmp_path / "state") == tables(tmp_path / "plain")


def test_a_bridge_goes_on_from_a_released_state_even_with_a_renamed_meter(tmp_path):
    site = released_site(tmp_path, " hall:", " workshop:")
    with Process(*FIELDBRIDGE, "run", site, "--simulate") as bridge:
        bridge.wait_for("may be energy/hall under a new name")
        bridge.wait_for("workshop is online")
        assert (read(site, "level")["value"], read(site, "kwh")["quality"]) == (41, "invalid")

        done = invoke("state", "rename", site, "energy/hall", "energy/workshop", "--simulate")

        assert done.exit_code == 0, done.exception
        assert until(lambda: read(site, "kwh")["value"]) >= round(KWH, 14)  # Values have 14 digits.
    assert "state has been lost" not in bridge.text


@pytest.mark.parametrize("name", [DATABASE, LOG])
def test_a_released_state_that_has_been_emptied_or_overwritten_is_told(tmp_path, name):
    shutil.copytree(RELEASED / "stored", tmp_path / "state")
    path = tmp_path / "state" / name
    data = bytearray(path.read_bytes())
    data[200] ^= 1
    path.write_bytes(data if name == LOG else b"")
    assert reopened(tmp_path / "state")[1].affects_totals


def test_what_release_0_1_writes_after_a_roll_back_raises_no_alarm(tmp_path):
    with closing(StateFile(tmp_path)) as file:
        file.store("bus", {"total": 5, "gone": 1, "kept": "precious"}, ("bus/d", '{"n":1}'))
    with closing(sqlite3.connect(tmp_path / DATABASE)) as db:
        db.executescript(AS_RELEASE_0_1)

    for _ in range(2):
        with closing(StateFile(tmp_path)) as file:
            assert (file.loss, file.set_aside) == (None, None)
            assert contents(file) == {
                ("command", "bus/d", "dac"): ("pbus:5", 7, 1e9),
                ("note", "total"): 6,
                ("note", "new"): 1,
                ("note", "kept"): "precious",
                ("event", '{"n":3}'): "bus/d",
                ("count", "bus/d"): (2, '{"n":3}'),
            }


@pytest.mark.parametrize("old", ["site.yaml", "map.json"])
def test_check_against_tells_of_lost_totals_and_of_units_0_and_255(tmp_path, old):
    def check(text):
        (tmp_path / "site.yaml").write_text(text)
        return invoke("check", tmp_path / "site.yaml", "--against", RELEASED / old).stdout

    text = (RELEASED / "site.yaml").read_text()
    assert "0 changes that a consumer would notice" in check(text)

    said = check(text.replace(" hall:", " workshop:"))
    assert "energy/hall: its totals would lose their history" in said
    assert "site.yaml energy/hall energy/workshop`" in said

    text = text.replace(" meter:", " meter:\n        unit_id: 2")
    assert "they answered as unit 1, and now get exception 0A" in check(text)
    assert "units 0" not in check(text.replace("modbus: {", "modbus: {default_unit: 1, "))
    assert "now answer as unit 2" in check(text.replace("modbus: {", "modbus: {default_unit: 2, "))


def test_check_against_tells_of_a_new_state_directory_and_of_a_new_scale(tmp_path):
    text = (RELEASED / "site.yaml").read_text().replace("_import}", "_import, scale: 2}")
    (tmp_path / "site.yaml").write_text(f"{text}state_dir: elsewhere\n")
    said = invoke("check", tmp_path / "site.yaml", "--against", RELEASED / "site.yaml").stdout
    assert "state_dir: every total would lose its history" in said
    assert "energy/hall/kwh: the total would jump" in said
