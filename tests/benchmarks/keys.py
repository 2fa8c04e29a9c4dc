"""Does every key act, or does mtt say why not? Changes each key of each mode and task, and lists the silent ones.

python -m tests.benchmarks.keys ["train serve" ...]
"""

import sys
import tempfile
from pathlib import Path

from tests.helpers import keys

OF_THE_ARM = ("robot.joints", "robot.muscles", "robot.arm")  # the same code takes these in every task


def main(wanted):
    with tempfile.TemporaryDirectory() as folder:
        keys.prepare(Path(folder))
        known = set()
        for name, overrides in keys.commands(folder).items():
            if wanted and name not in wanted:
                continue
            setup = keys.Setup(overrides)
            tried = sorted(setup.values.keys() - setup.idle - known)
            silent = [key for key in tried if setup.is_silent(key)]
            known |= {key for key in tried if key.startswith(OF_THE_ARM) and key not in silent}
            wrong = setup.digest({key: setup.values[key][0] for key in setup.idle}) != setup.usual
            print(f"{name}: {len(setup.values)} keys, {len(setup.idle)} called idle{', SOME WRONGLY' * wrong}")
            print(f"  silent: {' '.join(key + '*' * (key in keys.RARELY_REACHED) for key in silent)}", flush=True)
    print("* known to act only on strokes that are rare in these runs")


if __name__ == "__main__":
    main(sys.argv[1:])
