#!/usr/bin/env bash
# Other people's Sparkplug: Eclipse Tahu's decoder, and pysparkplug in an environment of its own.
set -euo pipefail
cd "$(dirname "$0")/../.."

tahu=sparkplug-payload@1.0.3
edge=pysparkplug==0.6.1
home=$(mkdir -p .peers && realpath .peers)/sparkplug

if [ "$(cat "$home/installed" 2>/dev/null)" = "$home $tahu $edge" ]; then
  exit
fi
path=$PATH
if ! command -v npm >/dev/null; then
  .ci/conda-install nodejs nodejs=22
  path=$(realpath .peers/nodejs/bin):$PATH
fi
python3 -m venv --clear "$home"
"$home/bin/pip" install --quiet --disable-pip-version-check "$edge"
PATH=$path npm install --silent --ignore-scripts --no-audit --no-fund --prefix "$home/tahu" "$tahu"

mkdir -p .peers/bin
cat >.peers/bin/pysparkplug-python <<END
#!/bin/sh
exec "$home/bin/python" "\$@"
END
cat >.peers/bin/tahu-node <<END
#!/bin/sh
NODE_PATH="$home/tahu/node_modules" exec "$(PATH=$path command -v node)" "\$@"
END
chmod +x .peers/bin/pysparkplug-python .peers/bin/tahu-node
echo "$home $tahu $edge" >"$home/installed"
