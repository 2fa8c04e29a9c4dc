"""Does every key act, or does mtt say why not? Types each key of each mode and task, and lists the silent ones.

python -m tests.benchmarks.keys [SETUP ...]
"""

import sys
import tempfile
from pathlib import Path

from tests.helpers import keys


def main(wanted):
    with tempfile.TemporaryDirectory() as folder:
        acting = set()
        for name, overrides in keys.prepared(Path(folder)).items():
            if wanted and name not in wanted:
                continue
            usual, changes = keys.outcome(overrides)[0], keys.changes(overrides)
            idle = keys.called_idle(overrides, changes)
            # The arm's own parameters go through the same code in every task.
            tried = [key for key in changes if key not in idle and not (key in acting and key.count(".") > 1)]
            silent = [key for key in tried if keys.is_silent(overrides, usual, changes[key])]
            acting |= {key for key in set(tried) - set(silent) if key.startswith(("robot.joints", "robot.muscles"))}
            print(
                f"{name}: {len(changes)} keys, {len(idle)} called idle, {len(tried)} tried; silent: {silent}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
