#!/usr/bin/env bash
# Grafana's Foundation SDK, whose typed models Grafana generates from its schemas.
set -euo pipefail
cd "$(dirname "$0")/../.."

package=grafana-foundation-sdk==0.0.21
home=$PWD/.peers/grafana-sdk
launcher=.peers/bin/grafana-sdk-python

if [ -x "$launcher" ] && [ "$(cat "$home/installed" 2>/dev/null)" = "$home $package" ]; then
  exit
fi
python3 -m venv --clear "$home"
"$home/bin/pip" install --quiet --disable-pip-version-check --no-compile "$package"
mkdir -p .peers/bin
# A link would lose the environment.
printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$home/bin/python" >"$launcher"
chmod +x "$launcher"
echo "$home $package" >"$home/installed"
