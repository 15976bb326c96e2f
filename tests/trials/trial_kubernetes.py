"""The chart on a real API server, in a namespace that enforces the `restricted` pod standard.

There is no kubelet, so a pod that exists and is pending is success. Helm says `deployed` even when
every pod is forbidden, so the pods themselves are looked at.
"""

import itertools
import json
import secrets
import subprocess
from contextlib import ExitStack

import pytest

from tests.support.deployment import CHART, EXAMPLES, load
from tests.support.peers import PEERS, missing, need
from tests.support.processes import Process
from tests.support.waiting import free_port, until

PROGRAMS = PEERS / "kubernetes" / "bin"
_namespaces = (f"plant{number}" for number in itertools.count())


def flags(**values):
    return [f"--{name.replace('_', '-')}={value}" for name, value in values.items()]


@pytest.fixture(scope="module")
def kubeconfig(tmp_path_factory):
    if not PROGRAMS.exists():
        missing("Kubernetes is not installed: run .ci/trial-peers/kubernetes.sh")
    home, token = tmp_path_factory.mktemp("cluster"), secrets.token_hex(16)
    store, peer, port = (*(f"http://127.0.0.1:{free_port()}" for _ in range(2)), free_port())
    subprocess.run([need("openssl"), "genrsa", "-out", home / "accounts.key"], check=True)
    (home / "tokens.csv").write_text(f"{token},admin,1,system:masters\n")
    server = {"server": f"https://127.0.0.1:{port}"}
    server["certificate-authority"] = str(home / "certs" / "apiserver.crt")
    config = {
        "clusters": [{"name": "trial", "cluster": server}],
        "users": [{"name": "trial", "user": {"token": token}}],
        "contexts": [{"name": "trial", "context": {"cluster": "trial", "user": "trial"}}],
        "current-context": "trial",
    }
    file = home / "kubeconfig"
    file.touch(0o600)
    file.write_text(json.dumps(config))
    with ExitStack() as stack:

        def start(program, **values):
            stack.enter_context(Process(PROGRAMS / program, *flags(**values), cwd=home))

        start(
            "etcd",
            listen_client_urls=store,
            advertise_client_urls=store,
            listen_peer_urls=peer,
            initial_advertise_peer_urls=peer,
            initial_cluster=f"default={peer}",
        )
        start(
            "kube-apiserver",
            etcd_servers=store,
            bind_address="127.0.0.1",
            advertise_address="127.0.0.1",
            endpoint_reconciler_type="none",
            secure_port=port,
            cert_dir="certs",
            token_auth_file="tokens.csv",
            allow_privileged="true",
            service_cluster_ip_range="198.51.100.0/24",
            service_account_key_file="accounts.key",
            service_account_signing_key_file="accounts.key",
            service_account_issuer="https://127.0.0.1",
        )
        ready = [PROGRAMS / "kubectl", f"--kubeconfig={file}", "get", "--raw=/readyz"]
        until(lambda: subprocess.run(ready, capture_output=True).returncode == 0)
        start(
            "kube-controller-manager",
            kubeconfig=file,
            secure_port=0,
            leader_elect="false",
            controllers="deployment,replicaset,serviceaccount,garbagecollector",
        )
        yield file


class Namespace:
    def __init__(self, kubeconfig, standard):
        self._options = [f"--kubeconfig={kubeconfig}", f"--namespace={(name := next(_namespaces))}"]
        self.kubectl("create", "namespace", name)
        self.kubectl("label", "namespace", name, f"pod-security.kubernetes.io/enforce={standard}")

    def kubectl(self, *words):
        return subprocess.check_output([PROGRAMS / "kubectl", *self._options, *words], text=True)

    def helm(self, values):
        words = ["upgrade", "--install", "plant", CHART, "--values=-", *self._options]
        subprocess.run([need("helm"), *words], input=json.dumps(values), text=True, check=True)

    def objects(self, kind):
        return json.loads(self.kubectl("get", kind, "--output=json"))["items"]

    def pods(self):
        """Their ids, by instance."""
        found = [each["metadata"] for each in self.objects("pods")]
        return {each["labels"]["app.kubernetes.io/component"]: each["uid"] for each in found}


def test_the_default_values_give_a_pod(kubeconfig):
    plant = Namespace(kubeconfig, "restricted")
    plant.helm({})
    until(lambda: plant.pods().keys() == {"demo"})


def test_edges_and_a_hub_get_pods_and_one_is_stopped_alone(kubeconfig):
    plant, values = Namespace(kubeconfig, "restricted"), load(EXAMPLES["edges-and-hub"])
    plant.helm(values)
    before = until(lambda: len(pods := plant.pods()) == 3 and pods)
    values["instances"][0]["stopped"] = True
    plant.helm(values)
    until(lambda: plant.pods() == {name: before[name] for name in ("hall2", "hub")})
    assert len(plant.objects("persistentvolumeclaims")) == 3


def test_host_devices_need_a_privileged_namespace_as_the_example_says(kubeconfig):
    strict, lax = (Namespace(kubeconfig, each) for each in ("restricted", "privileged"))
    values = load(EXAMPLES["real-serial"])
    for plant in (strict, lax):
        plant.helm(values)
        values["instances"][0]["modbusService"]["nodePort"] += 1
    until(lambda: lax.pods().keys() == {"furnace"})
    until(lambda: "violates PodSecurity" in json.dumps(strict.objects("replicasets")))
    assert strict.pods() == {}
