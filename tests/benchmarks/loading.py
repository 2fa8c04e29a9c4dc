"""Time and memory of loading throws, and time to refuse too much.

python -m tests.benchmarks.loading [--throws N] [--memory] [--limits] [FORMAT ...]
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py

import mtt
from mtt_plugins.recordings.formats import limits
from tests.helpers.export_files import BAG_WRITERS, LAUNCH_WRITERS, TEXT_WRITERS
from tests.helpers.recording_files import WRITERS, load, made_up_throws, write_csv, write_deepmind

FORMATS = WRITERS | LAUNCH_WRITERS | TEXT_WRITERS | BAG_WRITERS
THROWS_IN_A_LOG = 2000  # more would pass the limit on a text file's size


def written(kind, folder, throws):
    step = THROWS_IN_A_LOG if kind.endswith("_log") else len(throws)
    for start in range(0, len(throws), step):
        (folder / str(start)).mkdir(parents=True)
        FORMATS[kind](folder / str(start), throws[start : start + step])
    return folder


def seconds_to_load(path, count):
    """Return the seconds on the clock, and those of the processor."""
    start, used = time.perf_counter(), time.process_time()
    found = load(path)
    seconds = time.perf_counter() - start, time.process_time() - used
    assert len(found.distinct) == count
    return seconds


def peak_megabytes(path):
    tracemalloc.start()
    load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def past_the_limits(folder, throws):
    """Yield a description and a path for each kind of input that is too much."""
    many = [throws[0, :1]] * (limits.THROWS + 1)
    yield "launch states", write_deepmind(folder, many)
    yield "throws in a table", (path := write_csv(folder, [throws[0, :5]] * len(many)))
    with path.open("ab") as file:
        file.truncate(limits.TEXT_BYTES + 1)
    yield "bytes", path
    with h5py.File(folder / "many.h5", "w") as file:
        file["a/0/trajectory"] = throws[0, :, :3]
        group, throw = file["a"].id, file["a/0"].id
        for number in range(1, len(many)):
            group.links.create_hard(str(number).encode(), throw, b".")
    yield "throws in an HDF5 file", folder / "many.h5"
    (folder / "many").mkdir()
    for number in range(limits.FILES + 1):
        (folder / "many" / f"{number}.json").touch()
    yield "files", folder / "many"
    (folder / "deep.json").write_text("[" * 10**6)
    yield "nesting", folder / "deep.json"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=list(FORMATS))
    parser.add_argument("--throws", type=int, default=10_000)
    parser.add_argument("--memory", action="store_true", help="trace the peak for a tenth of the throws")
    parser.add_argument("--limits", action="store_true", help="time the refusal of too much input")
    arguments = parser.parse_args()
    count = arguments.throws
    throws = made_up_throws(count)
    for kind in arguments.formats:
        with tempfile.TemporaryDirectory() as folder:
            load(written(kind, Path(folder, "few"), throws[:3]))  # imports and compiled kernels
            clock, processor = seconds_to_load(written(kind, Path(folder, "all"), throws), count)
            line = f"{kind:14} {count} throws in {clock:5.2f} s ({processor:5.2f} s of processor time)"
            if arguments.memory:  # tracing slows Python severalfold
                peak = peak_megabytes(written(kind, Path(folder, "tenth"), throws[: count // 10]))
                line += f"; {peak:.0f} MB for {count // 10}"
        print(line, flush=True)
    if arguments.limits:
        time_refusals(throws)


def time_refusals(throws):
    with tempfile.TemporaryDirectory() as folder:
        for what, path in past_the_limits(Path(folder), throws):
            start = time.perf_counter()
            try:
                load(path)
            except mtt.DataError as error:
                assert "mtt's limit" in str(error), error
                print(f"Too much ({what}) is refused in {time.perf_counter() - start:.2f} s", flush=True)
            else:
                raise SystemExit(f"{path} was not refused")


if __name__ == "__main__":
    main()
