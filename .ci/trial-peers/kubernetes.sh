#!/usr/bin/env bash
# A Kubernetes control plane, for the trial of the chart.
set -euo pipefail
exec "$(dirname "$0")/../conda-install" kubernetes kubernetes-server=1.34.3 kubernetes-client=1.34.3 etcd
