"""`make demo`: train TD3 briefly, and score it. One process runs both commands, and so loads torch once.

python tools/demo.py FOLDER
"""

import shlex
import sys

from star_env.commands import launch

TRAIN = (
    "--algo td3 --steps 1152 --interval 384 --num-envs 8 --batch-size 16 --learning-rate 5e-3 "
    "--validation-slots 64 --out {run}"
)
"""Many small, bold updates get furthest in a few seconds. The defaults are for longer runs."""
EVALUATE = "--methods none random bcd untrained td3={run} joint --slots 30 --workers 1 --out {run}/test"


def main() -> None:
    run = shlex.quote(sys.argv[1])
    launch.collect_garbage_seldom()
    print("The first run ever compiles for a minute or so before it trains.")
    for command, flags in ((launch.train, TRAIN), (launch.evaluate, EVALUATE)):
        print(f"$ star-{command.__name__} {flags.format(run=run)}", flush=True)
        command(shlex.split(flags.format(run=run)))


if __name__ == "__main__":
    main()
