#!/usr/bin/env bash
# A small Debian in .peers/debian-root, with this project's libraries as wheels, and the programs
# that boot it and build an image on it. It needs root.
set -euo pipefail
cd "$(dirname "$0")/../.."

root=$(mkdir -p .peers && realpath .peers)/debian-root
DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends \
  debootstrap systemd-container podman runc >/dev/null
if [ ! -e "$root/installed" ]; then
  rm -rf "$root"
  packages=python3,python3-venv,python-is-python3,systemd,dbus,procps
  debootstrap --variant=minbase --include="$packages" bookworm "$root" >/dev/null
  printf '[global]\nno-index = true\nfind-links = /wheels\n' >"$root/etc/pip.conf"
  touch "$root/installed"
fi
python3 -m pip wheel --quiet --constraint constraints.txt --wheel-dir "$root/wheels" \
  '.[demo,sparkplug]' hatchling
rm "$root"/wheels/fieldbridge-*
