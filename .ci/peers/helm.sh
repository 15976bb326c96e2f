#!/usr/bin/env bash
# Helm, from conda-forge.
set -euo pipefail
cd "$(dirname "$0")/../.."

.ci/conda-install helm kubernetes-helm=4.2.0
mkdir -p .peers/bin
ln -sf ../helm/bin/helm .peers/bin/helm
