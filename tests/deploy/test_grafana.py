"""What can be known of the Grafana files without a Grafana."""

import itertools
import json
import os
import re
from pathlib import Path

import jsonschema
import pytest

from tests.support.deployment import ROOT, dashboard, grafana_group, prometheus_rules, run

SCHEMAS = os.environ.get("GRAFANA_SCHEMAS")
"""A directory with the Foundation SDK's dashboard.json and alerting.json, which no package has."""


def api_rules():
    """The schemas are of the HTTP API, where each rule says what a file says once for its group."""
    group = grafana_group()
    shared = {"orgID": group["orgId"], "ruleGroup": group["name"], "folderUID": group["folder"]}
    return [rule | shared for rule in group["rules"]]


def spoilt():
    board, rule = dashboard(), api_rules()[0]
    board["panels"][1]["gridPos"]["w"] = "wide"
    board["panels"][1]["options"]["graphMode"] = "pie"
    board["panels"][1]["targets"][0]["exrp"] = "up"
    rule["noDataState"] = "Fine"
    rule["data"][1]["model"]["expresion"] = "$A"
    return board, rule


def sdk_problems(board, rules):
    documents = [("Dashboard", board), *(("Rule", rule) for rule in rules)]
    script = ROOT / "tests" / "support" / "grafana_models.py"
    result = run("grafana-sdk-python", "-I", "-Wignore", script, input=json.dumps(documents))
    assert result.returncode == 0, result.stdout
    return result.stdout


def test_the_dashboard_and_the_rules_fit_the_models_of_grafanas_sdk():
    assert sdk_problems(dashboard(), api_rules()) == ""


def test_the_models_refuse_wrong_types_choices_and_keys():
    board, rule = spoilt()
    problems = sdk_problems(board, [rule])
    for mistake in ("'wide'", "'pie'", "exrp", "'Fine'", "expresion"):
        assert mistake in problems


@pytest.mark.skipif(not SCHEMAS, reason="GRAFANA_SCHEMAS does not name Grafana's JSON Schemas")
def test_the_dashboard_and_the_rules_fit_grafanas_json_schemas():
    for file, name, documents, wrong in zip(
        ("dashboard.json", "alerting.json"),
        ("Dashboard", "Rule"),
        ([dashboard()], api_rules()),
        spoilt(),
        strict=True,
    ):
        definitions = json.loads((Path(SCHEMAS) / file).read_text())["definitions"]
        schema = {"$ref": f"#/definitions/{name}", "definitions": definitions}
        validator = jsonschema.Draft7Validator(schema)
        for document in documents:
            validator.validate(document)
        assert not validator.is_valid(wrong)


def test_no_rule_has_what_stops_grafana_from_starting():
    group = grafana_group()
    assert int(group["interval"].removesuffix("s")) % 10 == 0
    for key in ("uid", "title"):
        assert len({rule[key] for rule in group["rules"]}) == len(group["rules"])
    for rule in group["rules"]:
        assert re.fullmatch(r"[a-z-]{1,40}", rule["uid"])
        assert re.fullmatch(r"\d+[smh]", rule["for"])
        assert rule["condition"] in [query["refId"] for query in rule["data"]]
        for query in rule["data"]:
            assert query["relativeTimeRange"]["from"] > query["relativeTimeRange"]["to"]


def test_dollars_come_through_provisioning_as_the_templates_need_them():
    for rule in grafana_group()["rules"]:
        assert "$" not in json.dumps(rule["labels"]).replace("$$", "")
        variables = re.findall(r"\$[$\w.]*", rule["annotations"]["summary"])
        assert all(re.fullmatch(r"\$labels\.\w+|\$values\.A\.Value", each) for each in variables)


def test_grafana_has_the_same_alerts_as_prometheus():
    assert [
        (rule["title"], rule["data"][0]["model"]["expr"], rule["for"], rule["labels"])
        for rule in grafana_group()["rules"]
    ] == [(rule["alert"], rule["expr"], rule["for"], rule["labels"]) for rule in prometheus_rules()]


def test_no_two_panels_overlap():
    cells = [
        cell
        for at in (panel["gridPos"] for panel in dashboard()["panels"])
        for cell in itertools.product(
            range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"])
        )
    ]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) == 23


def test_every_panel_follows_the_variables():
    for panel in dashboard()["panels"]:
        for target in panel.get("targets", ()):
            assert panel["datasource"]["uid"] == "${datasource}"
            selectors = re.findall(r"\{[^}]*\}", target["expr"])
            assert selectors
            assert all('instance=~"$instance"' in each for each in selectors)
            if "{{bus}}" in target["legendFormat"]:
                assert all('bus=~"$bus"' in each for each in selectors)
