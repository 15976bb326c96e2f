import re

import pytest
import typer
from typer.testing import CliRunner

from deploy.monitoring.__main__ import main
from tests.support.deployment import MONITORING, ROOT, load, prometheus_rules


def generate(*arguments):
    app = typer.Typer()
    app.command()(main)
    return CliRunner().invoke(app, list(map(str, arguments)))


def texts(directory):
    return {path.name: path.read_text() for path in directory.iterdir()}


def test_the_shipped_files_are_what_their_source_gives(tmp_path):
    assert generate(tmp_path).exit_code == 0
    assert texts(MONITORING) == texts(tmp_path), "run: python -m deploy.monitoring"


def test_a_plant_can_choose_its_job_runbook_data_source_and_pace(tmp_path):
    generate(
        *(tmp_path, "--job=gateways", "--runbook=https://wiki.example/fb", "--datasource=mimir"),
        *("--window-scale=3", "--for-scale=2"),
    )
    for text in texts(tmp_path).values():
        assert set(re.findall(r'job=\\?"(\w+)', text)) == {"gateways"}
        assert "[30m]" in text
        assert "[10m]" not in text
    rule = load(tmp_path / "grafana-rules.yaml")["groups"][0]["rules"][0]
    assert rule["annotations"]["runbook_url"] == "https://wiki.example/fb#fieldbridgeabsent"
    assert (rule["for"], rule["data"][0]["datasourceUid"]) == ("4m", "mimir")


@pytest.mark.parametrize("option", ['--job=a"b', "--runbook=a#b", "--window-scale=0"])
def test_an_option_that_would_break_the_files_is_refused(tmp_path, option):
    assert generate(tmp_path, option).exit_code == 2
    assert not texts(tmp_path)


def test_each_alert_links_to_a_runbook_entry_and_is_listed_as_it_is_shipped():
    for rule in prometheus_rules():
        page, anchor = rule["annotations"]["runbook_url"].split("#")
        text = (ROOT / page).read_text()
        assert f"\n### {rule['alert']}\n" in text
        assert anchor == rule["alert"].lower()
        assert f"(#{anchor}) | {rule['labels']['severity']} | {rule['for']} |" in text
