"""Time and memory of loading throws, and time to refuse too much: python -m tests.benchmarks.loading [THROWS]"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py

import mtt
from mtt_plugins.recordings.formats import limits
from tests.helpers.recording_files import WRITERS, load, made_up_throws, write_csv, write_deepmind

THROWS_IN_A_LOG = 2000  # more would pass the limit on a text file's size


def written(kind, folder, throws):
    step = THROWS_IN_A_LOG if kind.endswith("_log") else len(throws)
    for start in range(0, len(throws), step):
        (folder / str(start)).mkdir(parents=True)
        WRITERS[kind](folder / str(start), throws[start : start + step])
    return folder


def seconds_to_load(path, count):
    start = time.perf_counter()
    found = load(path)
    seconds = time.perf_counter() - start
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
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    throws, tenth = made_up_throws(count), count // 10
    # Tracing slows Python severalfold, so memory is measured on a tenth of the throws.
    print(f"{'Format':14} s for {tenth:<6} s for {count:<7} MB for {tenth // 10:<5} MB for {tenth}")
    for kind in WRITERS:
        with tempfile.TemporaryDirectory() as folder:
            sizes = (tenth // 10, tenth, count)
            small, middle, large = (written(kind, Path(folder, str(size)), throws[:size]) for size in sizes)
            load(small)  # imports and compiled kernels
            times = seconds_to_load(middle, tenth), seconds_to_load(large, count)
            peaks = peak_megabytes(small), peak_megabytes(middle)
        print(f"{kind:14} {times[0]:<12.2f} {times[1]:<13.2f} {peaks[0]:<12.1f} {peaks[1]:.1f}", flush=True)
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
