# Sourced by the scripts that start launch.py. On clusters, python3 is often older than its neighbours.
for python in python3 python3.{14..8}; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 8))' 2>/dev/null; then
        exec "$python" -B "${BASH_SOURCE[0]%/*}/launch.py" "$@"
    fi
done
echo "This needs a python3 of 3.8 or later, with pip. Install one, or load its module." >&2
exit 1
