#!/usr/bin/env bash
# Installs a wheel, and then the repository's git URL, outside the checkout. Each must run the demo.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"

"$root/.venv/bin/python" -m pip wheel --quiet --no-deps --wheel-dir . "$root"
for source in ./*.whl "git+file://$root"; do
    rm -rf env report.html
    "$root/.venv/bin/python" -m venv env
    "$root/.venv/bin/uv" pip install --quiet --python env/bin/python "$source" \
        || env/bin/python -m pip install --quiet "$source"
    env/bin/srpm auction ieee-rts-79 --report report.html > printed.txt
    grep "Congestion rent" printed.txt
    grep --quiet "Findings" report.html
done
