"""Detection rate, error and speed of the camera tracker on rendered footage; docs/results.md gives the method.

python -m tests.benchmarks.tracking [--seeds 100 101 ...] [--throws N] [--cameras N] [--players] [--best-only]
"""

import argparse
import time

import cv2
import numpy as np

import mtt
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.tools.track.calibration import Marks, calibrate, likely_error
from mtt_plugins.tools.track.tracker import Detection, Tracker
from tests.helpers.rendering import FPS, Room

TEST_SEEDS = range(100, 108)  # the tracker was tuned on seeds below 20
FOUND_M = 0.05  # a report further from the ball than this is of something else
CALIBRATIONS = {
    "corners, net posts, intrinsics": {"net_posts": True, "intrinsics": True},
    "corners, net posts": {"net_posts": True, "intrinsics": False},
    "corners alone": {"net_posts": False, "intrinsics": False},
}


def tracker_for(calibration, **changes):
    """The tracker that mode=track builds, with its default settings."""
    context = mtt.Context(mtt.load_config(["mode=track"]))
    marks = [mtt.configure(Marks, entry, "") for entry in calibration["cameras"]]
    cameras, misfits = zip(*(calibrate(entry, context.scene) for entry in marks), strict=True)
    detection = Detection(**context.config["mode"]["detection"] | changes)
    detection = detection.for_calibration(cameras, list(map(likely_error, marks, misfits)))
    return Tracker(cameras, detection, context.scene.ball_radius, float(ball_physics(context).drag))


def follow(room, trackers):
    """Return (trackers, frame sets, 4): whether the ball is visible, whether one is reported, its error, seconds."""
    rows = np.empty((len(trackers), room.frame_sets, 4))
    for index in range(room.frame_sets):
        frames, ball, clear_views = room.render(index)
        for row, tracker in zip(rows[:, index], trackers, strict=True):
            start = time.perf_counter()
            position = tracker(index / FPS, frames)
            seconds = time.perf_counter() - start
            error = np.nan if position is None else np.linalg.norm(position - ball)
            row[:] = clear_views >= 2, position is not None, error, seconds
    return rows


def score(rows):
    visible, reported, error, seconds = rows.T
    visible, reported = visible.astype(bool), reported.astype(bool)
    found = error < FOUND_M
    return {
        "visible": visible.sum(),
        "found": found[visible].mean(),
        "median_mm": 1e3 * np.median(np.nan_to_num(error[visible], nan=np.inf)),  # a miss is an infinite error
        "within_1cm": (error[visible] < 0.01).mean(),
        "wrong": (reported & ~found).sum() / reported.sum(),
        "rate": 1 / seconds.mean(),
        "p99_ms": 1e3 * np.quantile(seconds, 0.99),
    }


def show(label, rows):
    line = (
        "{visible:6d} visible  found {found:6.2%}  median {median_mm:4.1f} mm  within 1 cm {within_1cm:6.1%}  "
        "wrong reports {wrong:5.2%}  {rate:4.0f} sets/s  p99 {p99_ms:4.1f} ms"
    )
    print(f"{label:<32}" + line.format(**score(rows)), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=TEST_SEEDS, help="one room each")
    parser.add_argument("--throws", type=int, default=3, help="per room")
    parser.add_argument("--cameras", type=int, default=4, choices=(2, 3, 4))
    parser.add_argument("--players", action="store_true", help="add moving skin at both ends of the table")
    parser.add_argument("--best-only", action="store_true", help="only the fullest calibration, as for timing")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    print(f"Rendered footage, {arguments.cameras} cameras, 640 x 480, one thread. Rendering is not timed.")
    rooms, calibrations = [], dict(list(CALIBRATIONS.items())[: 1 if arguments.best_only else None])
    for seed in arguments.seeds:
        room = Room(seed, arguments.throws, arguments.cameras, arguments.players)
        rooms.append(follow(room, [tracker_for(room.calibration(**given)) for given in calibrations.values()]))
        show(f"room {seed}", rooms[-1][0])
    print("All rooms, by what the calibration file gives:")
    for label, rows in zip(calibrations, np.concatenate(rooms, axis=1), strict=True):
        show(label, rows)


if __name__ == "__main__":
    main()
