#!/usr/bin/env bash
# Kubernetes's schemas and a checker for them, in an environment of their own.
set -euo pipefail
cd "$(dirname "$0")/../.."

package=kubernetes-validate==1.37.0
home=$PWD/.peers/kubernetes-validate
launcher=.peers/bin/kubernetes-validate

if [ -x "$launcher" ] && [ "$(cat "$home/installed" 2>/dev/null)" = "$home $package" ]; then
  exit
fi
python3 -m venv --clear "$home"
"$home/bin/pip" install --quiet --disable-pip-version-check "$package"
mkdir -p .peers/bin
ln -sf "$home/bin/kubernetes-validate" "$launcher"
echo "$home $package" >"$home/installed"
