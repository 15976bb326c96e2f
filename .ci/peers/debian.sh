#!/usr/bin/env bash
# The peers that Debian and Ubuntu package.
set -euo pipefail

packages=(
  mosquitto mosquitto-clients mbpoll libmodbus-dev ser2net socat nats-server prometheus
  prometheus-alertmanager gcc gcc-avr avr-libc chromium systemd git openssl
)
if dpkg --status "${packages[@]}" >/dev/null 2>&1; then
  exit
fi
sudo=()
[ "$(id -u)" = 0 ] || sudo=(sudo)
"${sudo[@]}" apt-get update -qq
"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
  apt-get install -qq --yes --no-install-recommends "${packages[@]}" >/dev/null
