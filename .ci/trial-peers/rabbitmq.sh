#!/usr/bin/env bash
# RabbitMQ, for the trial of a hub on a broker cluster.
set -euo pipefail
exec "$(dirname "$0")/../conda-install" rabbitmq rabbitmq-server=4.2.5
