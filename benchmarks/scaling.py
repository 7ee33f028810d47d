"""How an evaluation scales: with workers on a BCD sweep, and in memory with the number of slots."""

import tempfile
import tracemalloc

from timing import median_ratio, seconds

from star_env.evaluation import score_slots


def sweep_seconds(workers: int) -> float:
    """Into a new folder each time, so that nothing is reused. The workers, once started, stay."""
    with tempfile.TemporaryDirectory() as out:
        sweep = {"n_elements": [20, 30, 40]}
        return seconds(
            lambda: score_slots("bcd", slots=24, sweep=sweep, out=out, workers=workers, add_joint=False)
        )


def peak_and_rows(slots: int) -> tuple[int, int]:
    """The peak of allocated bytes in a run, and the bytes of the rows that it returns."""
    tracemalloc.start()
    rows = score_slots("random", slots=slots, workers=1, add_joint=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, int(rows.memory_usage(deep=True).sum())


def main() -> None:
    speedup = median_ratio(lambda: sweep_seconds(1), lambda: sweep_seconds(2), 5)
    print(f"two workers against one: {speedup:.2f} x (target 1.7)")
    peak_and_rows(10)
    (small, small_rows), (large, large_rows) = peak_and_rows(1000), peak_and_rows(5000)
    print(f"for each further slot: {(large - small) / 4000:.0f} bytes at the peak, ", end="")
    print(f"{(large_rows - small_rows) / 4000:.0f} in the result; its channels take {688 * 16}")


if __name__ == "__main__":
    main()
