# Sourced by the scripts beside it. `use_environment [EXTRA]` sets $python to an interpreter that
# has Farfield's dependencies: FARFIELD_PYTHON if that is set, else the checkout's own .venv.
root=$(cd "$(dirname "$0")/.." && pwd)

use_environment() {
    if [ -n "${FARFIELD_PYTHON:-}" ]; then
        python=$FARFIELD_PYTHON
        PYTHONPATH="$root${PYTHONPATH:+:$PYTHONPATH}"
        export PYTHONPATH
        return
    fi
    python=$root/.venv/bin/python
    for candidate in "$python" python3 python python3.14 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$candidate" "$root/tools/make_environment.py" "$@" >&2
            return
        fi
    done
    echo "Farfield needs Python 3.11 or newer on the PATH." >&2
    exit 1
}
