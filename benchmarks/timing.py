"""How `accuracy.py` times both sides."""

import time


def timed(case, runs):
    """What `case` returns for each run, and the least of three times. The first may be cold."""
    for run in runs:
        times = []
        for _ in range(3):
            start = time.perf_counter()
            result = case(*run)
            times.append(time.perf_counter() - start)
        yield *result, min(times)
