"""`init` and `profiles`: the first site file."""

import pytest

from bridge.cli import new_site
from bridge.config import registry
from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError
from bridge.model import UserError
from tests.support.commissioning import invoke
from tests.support.core_fixture import scripted_protocol
from tests.support.processes import fieldbridge

FILLED_IN = {
    " mode:\n": " mode: base_station\n",
    "rated_voltage:\n": "rated_voltage: 230\n",
    "max_current:\n": "max_current: 80\n",
    " ids:\n": " ids: {available_time_slot: 250, roam_sending_process: 251,"
    " register_sending_process: 252, unregister_sending_process: 253}\n",
    "group:  # Fill this in.": "group: plant #",
    " node:  # Fill this in.": " node: hall1 #",
    " device:  # Fill this in.": " device: furnace.das #",
    "source:  # Fill this in.": "source: n",
}


@pytest.mark.parametrize("protocol", [*registry.protocols(), "scripted"])
def test_a_new_site_writes_nothing_and_leaves_blank_what_only_the_plant_knows(tmp_path, protocol):
    port = "mqtt://127.0.0.1:1" if protocol == "sparkplug" else "/nonexistent/a: b#${c}"
    site = tmp_path / "site.yaml"
    with scripted_protocol():
        said = invoke("init", protocol, "--port", port, "-o", site).stderr
        text = site.read_text()
        if any(blank in text for blank in FILLED_IN):
            assert "Fill in what only you can know" in said
            with pytest.raises(SiteError):
                load_site(site)
        for blank, filled in FILLED_IN.items():
            text = text.replace(blank, filled)
        site.write_text(text)
        plan = load_site(site)
    assert plan.buses[0].bus.settings.read_only
    assert plan.buses[0].bus.settings.port == port
    assert plan.outputs["http"].hosts == ("localhost",)
    assert plan.name == new_site.default_name(protocol) != "plant"


@pytest.mark.parametrize("example", new_site.examples())
def test_an_example_loads_under_a_name_of_its_own(tmp_path, example):
    invoke("init", "--example", example, "--name", "010", "-o", tmp_path / "site.yaml")
    plan = load_site(tmp_path / "site.yaml")
    assert (plan.name, bool(plan.buses[0].devices[0].points)) == ("010", True)


def test_questions_are_asked_again_until_the_answer_is_good(tmp_path):
    answers = "modbus\nPBUS+\n\nsocket://127.0.0.1:4001\nHall 1\nhall1\n10.1.2.30\nmqtt://broker\n"
    done = fieldbridge("init", input=answers, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("That will not do")) == (0, 3)
    plan = load_site(tmp_path / "site.yaml")
    modbus = plan.outputs["modbus"]
    assert (plan.name, plan.buses[0].protocol, modbus.listen.host) == ("hall1", "pbus", "0.0.0.0")
    assert list(map(str, modbus.allow_write)) == ["10.1.2.30/32"]
    assert str(plan.outputs["mqtt"].url) == "mqtt://broker:1883"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "got no answer"),
        (["pbus"], "give the bus's port"),
        (["--example", "../starters/pbus"], "there is no example"),
        (["--example", "pbus", "--mqtt", "mqtt://me:secret@host"], "--mqtt: a URL gets logged"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(tmp_path, words, message):
    with pytest.raises(UserError, match=message):
        invoke("init", *words, "-o", tmp_path / "site.yaml")
    assert not list(tmp_path.iterdir())


def test_a_site_file_is_never_replaced(tmp_path):
    (tmp_path / "site.yaml").write_text("mine")
    with pytest.raises(UserError, match="exists already"):
        invoke("init", "--example", "pbus", "-o", tmp_path / "site.yaml")
    assert (tmp_path / "site.yaml").read_text() == "mine"


def test_profiles_are_listed_with_what_is_guessed_and_can_be_printed():
    listing = invoke("profiles").stdout
    assert "pqm/invented-example\n    INVENTED." in listing
    assert "starters" not in listing
    assert "heater_voltage" in invoke("profiles", "pbus/furnace-das").stdout
    with pytest.raises(UserError, match="there are pbus/furnace-das"):
        invoke("profiles", "sites/demo")
