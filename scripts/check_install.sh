#!/usr/bin/env bash
# Installs reconcast in a clean environment and runs it, with the example plugin, from another folder.
#
#   scripts/check_install.sh            from a wheel built of the working tree
#   scripts/check_install.sh git        from this repository's last commit, through a git URL
#   scripts/check_install.sh git+URL    from that URL
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
mode=${1:-wheel}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/elsewhere"
cd "$scratch/elsewhere"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE RECONCAST_DISABLE
export RECONCAST_CACHE="$scratch/cache" PIP_DISABLE_PIP_VERSION_CHECK=1

case $mode in
    wheel) ;;
    git) source="git+file://$root" ;;
    git+*) source=$mode ;;
    *) echo "Usage: $0 [wheel | git | git+URL]" >&2 && exit 2 ;;
esac
"${PYTHON:-python3}" -m venv "$scratch/venv"
bin="$scratch/venv/bin"
if [[ $mode == wheel ]]; then
    "$bin/pip" wheel --quiet --no-deps --wheel-dir "$scratch/dist" "$root"
    source=$(echo "$scratch"/dist/reconcast-*.whl)
fi

echo "== Installing $source"
"$bin/pip" install --quiet --no-compile "$source"
"$bin/reconcast" study experiment=quick out=quick
test -s quick/scores.csv

echo "== The example plugin"
cp -r "$root/docs/example_plugin" example
"$bin/pip" install --quiet --no-compile ./example pytest
"$bin/reconcast" plugins > plugins.txt 2> problems.txt
if grep "failed to load" problems.txt; then exit 1; fi
test "$(grep -c '\[reconcast-example ' plugins.txt)" = 6
"$bin/reconcast" study -m experiment=quick reconciler=blend reconciler.blend.share=0.3,0.7 out=sweep
grep -q ',blend,' sweep/1/scores.csv
"$bin/python" -m pytest -q -p no:cacheprovider example/tests
echo "The $mode install works."
