# Sourced by the commands beside it: `prepare [dev]` sets up .venv, whose programs are then in $bin.
root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
bin=$root/.venv/bin

prepare() {
    for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11 python; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$python" "$root/scripts/environment.py" "$@"
            return
        fi
    done
    echo "error: Python 3.11 or later is needed; name yours with PYTHON=/path/to/python" >&2
    return 1
}
