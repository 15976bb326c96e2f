"""What Helm makes of the chart."""

import json
import re
from functools import cache

import pytest

from bridge import __version__
from tests.support.deployment import (
    CHART,
    EXAMPLES,
    dashboard,
    load,
    pod_of,
    prometheus_rules,
    render,
    run,
    template,
)

NAMES = ("kiln", "substations", "furnace")


@cache
def example(name):
    return render({}, f"--values={EXAMPLES[name]}")


@pytest.fixture
def three():
    return example("three-instances")


def of_kind(manifests, kind):
    return {name: each for (own, name), each in manifests.items() if own == kind}


def validate(tmp_path, manifests):
    file = tmp_path / "manifests.yaml"
    file.write_text("\n---\n".join(map(json.dumps, manifests)))
    return run("kubernetes-validate", "-k", "1.37", "--strict", file)


@pytest.mark.parametrize("name", EXAMPLES)
def test_helm_and_kubernetes_accept_it(name, tmp_path):
    lint = run("helm", "lint", "--strict", CHART, f"--values={EXAMPLES[name]}")
    assert lint.returncode == 0, lint.stdout
    manifests = example(name)
    result = validate(tmp_path, manifests.values())
    assert result.returncode == 0, result.stdout
    # A kind that it does not know only gets a warning.
    own = [kind for kind, _ in manifests if kind not in ("ServiceMonitor", "PrometheusRule")]
    assert result.stdout.count("passed for resource") == len(own)


def test_the_validator_refuses_a_misspelt_key(tmp_path):
    service = example("default")["Service", "plant-demo-modbus"]
    assert validate(tmp_path, [service | {"spec": {"selecter": {}}}]).returncode


def test_the_chart_asks_for_the_image_of_this_release():
    assert pod_of(example("default"), "demo")["containers"][0]["image"].endswith(f":{__version__}")


def test_the_defaults_are_simulated_and_need_no_operator():
    manifests = example("default")
    kinds = ["ConfigMap", "Deployment", "PersistentVolumeClaim", "Service", "Service"]
    assert sorted(kind for kind, _ in manifests) == kinds
    assert "--simulate" in pod_of(manifests, "demo")["containers"][0]["args"]


def test_real_instances_replace_the_simulated_one(three):
    assert set(of_kind(three, "Deployment")) == {f"plant-{name}" for name in NAMES}
    assert "--simulate" not in json.dumps(list(three.values()))


def test_each_instance_runs_once_on_its_own_host_with_its_own_state(three):
    for name, node in zip(NAMES, (None, "switch-room", "furnace-pc"), strict=True):
        spec, pod = three["Deployment", f"plant-{name}"]["spec"], pod_of(three, name)
        assert (spec["replicas"], spec["strategy"]) == (1, {"type": "Recreate"})
        assert pod.get("nodeSelector", {}).get("kubernetes.io/hostname") == node
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        assert volumes["state"]["persistentVolumeClaim"]["claimName"] == f"plant-{name}-state"
        claim = three["PersistentVolumeClaim", f"plant-{name}-state"]
        assert claim["metadata"]["annotations"] == {"helm.sh/resource-policy": "keep"}
        size = claim["spec"]["resources"]["requests"]["storage"]
        assert size == ("5Gi" if name == "furnace" else "1Gi")


def test_each_service_reaches_a_port_of_one_pod(three):
    pods = {name: each["spec"]["template"] for name, each in of_kind(three, "Deployment").items()}
    services = of_kind(three, "Service")
    assert len(services) == 5  # furnace has no Modbus
    for name, service in services.items():
        selector = service["spec"]["selector"].items()
        [owner] = [
            key for key, pod in pods.items() if selector <= pod["metadata"]["labels"].items()
        ]
        assert name.startswith(owner)
        ports = {port["name"] for port in pods[owner]["spec"]["containers"][0]["ports"]}
        assert {port["targetPort"] for port in service["spec"]["ports"]} <= ports
    assert services["plant-kiln-modbus"]["spec"]["externalTrafficPolicy"] == "Local"


def test_only_host_devices_bring_privilege(three):
    for name in NAMES:
        pod = pod_of(three, name)
        rights = dict(pod["containers"][0]["securityContext"])
        assert pod["securityContext"]["runAsNonRoot"]
        assert rights.pop("readOnlyRootFilesystem")
        assert any("hostPath" in volume for volume in pod["volumes"]) == (name == "furnace")
        none = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
        assert rights == ({"privileged": True} if name == "furnace" else none)
    limits = pod_of(three, "substations")["containers"][0]["resources"]["limits"]
    assert limits == {"example.com/radio-modem": 1, "memory": "1Gi"}


def test_an_upgrade_restarts_only_the_bridge_whose_files_changed(three):
    values = load(EXAMPLES["three-instances"])
    values["instances"][0]["files"]["kiln.csv"] += "other,adc.5,1,V,2\n"
    after = render(values)
    changed = [
        name for name in NAMES if after[(key := ("Deployment", f"plant-{name}"))] != three[key]
    ]
    assert changed == ["kiln"]


def test_an_instance_can_turn_off_what_the_defaults_turn_on():
    values = load(EXAMPLES["three-instances"])
    values["instances"][0] |= {"serviceMonitor": {"enabled": False}, "secretFiles": []}
    manifests = render(values)
    assert set(of_kind(manifests, "ServiceMonitor")) == {"plant-substations", "plant-furnace"}
    assert not any("secret" in volume for volume in pod_of(manifests, "kiln")["volumes"])


def test_one_instance_is_stopped_by_a_value_and_keeps_all_else(three):
    values = load(EXAMPLES["three-instances"])
    values["instances"][0]["stopped"] = True
    after = render(values)
    assert [key for key in three if after[key] != three[key]] == [("Deployment", "plant-kiln")]
    assert after["Deployment", "plant-kiln"]["spec"]["replicas"] == 0


def test_a_site_file_arrives_byte_for_byte(tmp_path):
    text = load(EXAMPLES["default"])["instances"][0]["site"].replace("address: 5", "address: 010")
    text = f"# °C, ON, 1:20, <b>, {{{{ .Release.Name }}}}, \\n \t\n---\n{text}\n\n".replace(
        "\n", "\r\n"
    )
    (tmp_path / "site.yaml").write_bytes(text.encode())
    values = {"instances": [{"name": "own", "simulate": True}]}
    manifests = render(values, f"--set-file=instances[0].site={tmp_path}/site.yaml")
    assert manifests["ConfigMap", "plant-own-site"]["data"] == {"site.yaml": text}


def test_a_network_policy_without_peers_lets_nobody_in(three):
    ingress = three["NetworkPolicy", "plant-kiln"]["spec"]["ingress"]
    peers = {rule["ports"][0]["port"]: list(rule["from"][0]) for rule in ingress}
    assert peers == {"http": ["namespaceSelector"], "modbus": ["ipBlock"]}
    closed = render({"defaults": {"networkPolicy": {"enabled": True}}})
    spec = closed["NetworkPolicy", "plant-demo"]["spec"]
    assert (spec["policyTypes"], spec["ingress"]) == (["Ingress"], [])


def test_alerts_and_dashboard_come_through_helm_unrendered(three):
    assert (
        three["PrometheusRule", "plant-alerts"]["spec"]["groups"][0]["rules"] == prometheus_rules()
    )
    board = three["ConfigMap", "plant-dashboard"]["data"]["fieldbridge.json"]
    assert json.loads(board) == dashboard()


def test_runbook_links_begin_where_the_values_say():
    result = template({"prometheusRule": {"enabled": True, "runbook": "https://wiki.example/fb"}})
    links = re.findall(r"runbook_url: (.*)", result.stdout)
    assert links == [f"https://wiki.example/fb#{r['alert'].lower()}" for r in prometheus_rules()]


def test_a_bridge_keeps_its_labels_in_prometheus_when_its_pod_is_replaced(three):
    [endpoint] = three["ServiceMonitor", "plant-kiln"]["spec"]["endpoints"]
    fixed = {r["targetLabel"]: r["replacement"] for r in endpoint["relabelings"][:2]}
    assert fixed == {"job": "fieldbridge", "instance": "plant-kiln"}
    assert endpoint["relabelings"][2:] == [{"action": "labeldrop", "regex": "pod"}]
