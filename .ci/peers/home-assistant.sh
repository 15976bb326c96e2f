#!/usr/bin/env bash
# Home Assistant's core, in an environment of its own. It pins most of its dependencies itself.
set -euo pipefail
cd "$(dirname "$0")/../.."

# Without isal it logs a warning, and the test allows none.
packages=(homeassistant==2025.4.4 paho-mqtt==2.1.0 isal==1.7.1 pymodbus==3.8.3)
# Voice, camera and Wi-Fi support is never loaded, and takes a C++ compiler and minutes to build.
unwanted=(pymicro-vad pyspeex-noise pyturbojpeg pyric numpy)
home=$PWD/.peers/home-assistant
launcher=.peers/bin/home-assistant-python

is_3_13() {
  "$1" -c 'import sys, ensurepip; sys.exit(sys.version_info[:2] != (3, 13))' 2>/dev/null
}

find_python() {
  local candidates=(python3.13 python3) candidate
  # pyenv's python3.13 on the PATH only runs while that version is selected.
  candidates+=("$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-${HOME:-}/.pyenv}")"/versions/3.13*/bin/python)
  if command -v uv >/dev/null; then
    candidates+=("$(uv python find 3.13 2>/dev/null || true)")
  fi
  [ -z "${PYTHON_3_13:-}" ] || candidates=("$PYTHON_3_13")
  for candidate in "${candidates[@]}"; do
    if is_3_13 "$candidate"; then
      echo "$candidate"
      return
    fi
  done
  return 1
}

if [ -x "$launcher" ] && [ "$(cat "$home/installed" 2>/dev/null)" = "$home ${packages[*]}" ]; then
  exit
fi
if ! python=$(find_python); then
  echo "${packages[0]} needs Python 3.13 with its venv module. There is none in" \
    "${PYTHON_3_13:-the PATH, pyenv or uv}: install one, or name it in PYTHON_3_13." >&2
  exit 1
fi
rm -f "$launcher"
"$python" -m venv --clear "$home"
# pip alone takes four times as long over these hundred packages.
"$home/bin/pip" install --quiet --disable-pip-version-check uv==0.13.15
printf '%s\n' "${unwanted[@]}" >"$home/unwanted"
"$home/bin/uv" pip install --quiet --python "$home/bin/python" \
  --excludes .peers/home-assistant/unwanted "${packages[@]}"
mkdir -p .peers/bin
# A link would lose the environment.
printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$home/bin/python" >"$launcher"
chmod +x "$launcher"
echo "$home ${packages[*]}" >"$home/installed"
