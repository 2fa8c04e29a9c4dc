"""The CPU time that the report adds to a run: python -m tests.benchmarks.report RUN"""

import sys
import tempfile
import time
from pathlib import Path

import mtt


def main():
    folder = Path(sys.argv[1]).resolve()
    context = mtt.Context(mtt.load_config([f"run='{folder}'"]))
    context.build("ball_source")  # a run has loaded its throws already
    start = time.process_time()
    # Imported only now, because a run pays for importing matplotlib too.
    from mtt_plugins.tools.report.record import Record
    from mtt_plugins.tools.report.run_page import draw_run, write_run

    with tempfile.TemporaryDirectory() as scratch:
        page = write_run(Path(scratch), draw_run(Record(folder, context)))
        print(f"{time.process_time() - start:.2f} s of CPU for a page of {page.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
