"""The Dockerfile and the Compose file agree with what they name. No engine is involved."""

import re
import tomllib

from tests.support.deployment import CHART, COMPOSE, ROOT, grafana_group, load

SERVICES = load(COMPOSE / "compose.yaml")["services"]


def mounted(service):
    """The files, by their paths in the container."""
    pairs = (volume.split(":")[:2] for volume in SERVICES[service].get("volumes", ()))
    return {inside: COMPOSE / outside for outside, inside in pairs}


def test_the_build_context_has_all_that_the_package_is_built_from():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project, wheel = settings["project"], settings["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {"pyproject.toml", "constraints.txt", project["readme"], *project["license-files"]}
    needed |= {*wheel["packages"], *wheel.get("force-include", ())}
    assert set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M)) == needed


def test_the_chart_runs_the_image_as_the_images_own_user():
    [user] = re.findall(r"^USER (\d+):", (ROOT / "Dockerfile").read_text(), re.M)
    assert f"runAsUser: {user}\n" in (CHART / "templates" / "deployment.yaml").read_text()


def test_compose_mounts_files_that_exist_and_publishes_on_loopback_only():
    for name, service in SERVICES.items():
        assert all(path.is_file() for path in mounted(name).values())
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])


def test_prometheus_finds_its_rules_and_the_bridge():
    files = mounted("prometheus")
    config = load(files["/etc/prometheus/prometheus.yml"])
    assert [f"/etc/prometheus/{name}" in files for name in config["rule_files"]] == [True]
    command = SERVICES["fieldbridge"]["command"]
    port = command[command.index("--http") + 1].removeprefix("0.0.0.0:")
    assert config["scrape_configs"][0]["static_configs"][0]["targets"] == [f"fieldbridge:{port}"]


def test_grafana_finds_its_dashboard_and_the_data_source_of_its_rules():
    files = mounted("grafana")
    [source] = load(files["/etc/grafana/provisioning/datasources/fieldbridge.yaml"])["datasources"]
    assert {rule["data"][0]["datasourceUid"] for rule in grafana_group()["rules"]} == {
        source["uid"]
    }
    [provider] = load(files["/etc/grafana/provisioning/dashboards/fieldbridge.yaml"])["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert home in files
    assert home.startswith(provider["options"]["path"] + "/")
