#!/usr/bin/env bash
# The release of Home Assistant whose device classes and units `fieldbridge check` knows.
set -euo pipefail
cd "$(dirname "$0")/../.."

packages=(homeassistant==2026.12.2 paho-mqtt==2.1.0 aiohasupervisor==0.11.0)
home=$PWD/.peers/home-assistant-newest

.ci/conda-install home-assistant-newest python=3.14 uv
"$home/bin/uv" pip install --quiet --python "$home/bin/python" "${packages[@]}"
mkdir -p .peers/bin
ln -sf ../home-assistant-newest/bin/python .peers/bin/home-assistant-newest-python
