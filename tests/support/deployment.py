"""The shipped deployment files, and Helm's view of the chart."""

import json
import subprocess
from pathlib import Path

from ruamel.yaml import YAML

from tests.support.peers import need

ROOT = Path(__file__).parents[2]
CHART = ROOT / "helm"
MONITORING = CHART / "monitoring"
COMPOSE = ROOT / "deploy" / "compose"
EXAMPLES = {
    "default": CHART / "values.yaml",
    "real-serial": CHART / "examples" / "real-serial.yaml",
    "three-instances": CHART / "examples" / "three-instances.yaml",
    "edges-and-hub": CHART / "examples" / "edges-and-hub.yaml",
}


def load(path):
    return YAML(typ="safe").load(path)


def prometheus_rules():
    return load(MONITORING / "prometheus-rules.yaml")["groups"][0]["rules"]


def grafana_group():
    return load(MONITORING / "grafana-rules.yaml")["groups"][0]


def dashboard():
    return json.loads((MONITORING / "dashboard.json").read_text())


def run(program, *arguments, **options):
    """What it prints, on stdout and stderr alike, is in `stdout`."""
    command = [need(program), *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run(command, text=True, timeout=200, **pipes, **options)


def template(values, *arguments, release="plant"):
    """`helm template`, with `values` as the values file."""
    command = [need("helm"), "template", release, CHART, "--values=-", *arguments]
    text = json.dumps(values, ensure_ascii=False)
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=200)


def render(values, *arguments):
    """The manifests, by kind and name."""
    result = template(values, *arguments)
    assert result.returncode == 0, result.stderr
    found = [each for each in YAML(typ="safe").load_all(result.stdout) if each]
    manifests = {(each["kind"], each["metadata"]["name"]): each for each in found}
    assert len(manifests) == len(found), "two manifests have one name"
    return manifests


def pod_of(manifests, instance):
    return manifests["Deployment", f"plant-{instance}"]["spec"]["template"]["spec"]
