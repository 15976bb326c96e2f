"""From a port that is unplugged, through Prometheus and Alertmanager, to a webhook."""

import json
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer

from deploy.monitoring.options import Options
from deploy.monitoring.rule_files import prometheus_rules
from tests.support.bridge_fixture import Plant
from tests.support.peers import need
from tests.support.processes import Process
from tests.support.waiting import free_port, until

BUSES = "furnace: {protocol: pbus, devices: {das: {address: 5, points: {a: {source: adc.0}}}}}"


def webhook(stack, alerts):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            alerts.extend(json.loads(body)["alerts"])
            self.send_response(200)
            self.end_headers()

    server = stack.enter_context(HTTPServer(("127.0.0.1", 0), Handler))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    stack.callback(server.shutdown)
    return f"http://127.0.0.1:{server.server_port}/"


def test_an_unplugged_bus_reaches_a_webhook_and_is_resolved(tmp_path):
    prometheus, alertmanager = need("prometheus"), need("prometheus-alertmanager")
    alerts, address = [], f"127.0.0.1:{free_port()}"
    with ExitStack() as stack:
        plant = stack.enter_context(Plant(tmp_path, BUSES, modbus=None, mqtt=None))
        hurry = {"group_wait": "0s", "group_interval": "1s"}
        files = {
            "rules": prometheus_rules(Options(for_scale=0.02)),
            "alertmanager": {
                "route": {"receiver": "shift", **hurry},
                "receivers": [
                    {"name": "shift", "webhook_configs": [{"url": webhook(stack, alerts)}]}
                ],
            },
            "prometheus": {
                "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
                "rule_files": ["rules.yml"],
                "alerting": {"alertmanagers": [{"static_configs": [{"targets": [address]}]}]},
                "scrape_configs": [
                    {
                        "job_name": "fieldbridge",
                        "static_configs": [{"targets": [f"127.0.0.1:{plant.http_port}"]}],
                    }
                ],
            },
        }
        for name, content in files.items():
            (tmp_path / f"{name}.yml").write_text(json.dumps(content))
        for program, name, listen, *options in (
            (
                alertmanager,
                "alertmanager",
                address,
                "--cluster.listen-address=",
                "--storage.path=a",
            ),
            (prometheus, "prometheus", f"127.0.0.1:{free_port()}", "--storage.tsdb.path=p"),
        ):
            options += f"--config.file={name}.yml", f"--web.listen-address={listen}"
            stack.enter_context(Process(program, *options, cwd=tmp_path))

        def told(status):
            down = [each for each in alerts if each["labels"]["alertname"] == "FieldbridgeBusDown"]
            return [each for each in down if each["status"] == status]

        plant.order("furnace", "unplug")
        alert = until(lambda: told("firing"), patience=120)[0]
        assert (alert["labels"]["bus"], alert["labels"]["severity"]) == ("furnace", "critical")
        assert alert["annotations"]["summary"].startswith("The bus furnace at 127.0.0.1:")
        plant.order("furnace", "plug")
        until(lambda: told("resolved"), patience=120)
