"""Reading 20,000 default slots from a .npz, against `np.load` of the same file."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from timing import median_ratio, seconds

import star_env

SLOTS = 20_000


def main() -> None:
    envs = star_env.StarCRVectorEnv(SLOTS)
    envs.reset(seed=0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "channels.npz")
        star_env.save_problems(path, envs.problems)
        ratio = median_ratio(
            lambda: seconds(lambda: star_env.load_problems(path)),
            lambda: seconds(lambda: dict(np.load(path))),
            9,
        )
        tracemalloc.start()
        star_env.load_problems(path)
        memory = tracemalloc.get_traced_memory()[1] / path.stat().st_size
    print(
        f"{ratio:.2f} x np.load's time (target 3), and {memory:.2f} x the unpacked size in memory (target 2)"
    )


if __name__ == "__main__":
    main()
