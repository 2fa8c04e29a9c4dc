"""Made-up throws, written in each format as its makers write it. Frames are spelt out here, apart from mtt's config."""

import functools
import json

import h5py
import numpy as np

import mtt
from mtt_plugins.physics.flight import advance, ball_physics
from mtt_plugins.recordings.formats.store import write_tracks
from mtt_plugins.recordings.loading import collect, reading_of

LAUNCH = np.array([0.075, 1.38, 0.65, 0.35, -4.35, 2.27, 30.0, 0.0, 0.0])
LAUNCH_SPREAD = np.array([0.01, 0.02, 0.02, 0.08, 0.06, 0.1, 3.0, 0.0, 3.0])
LEGACY, LAB = np.array([0.8, 1.7, -0.455]), np.array([0.4, 1.57, 0.775])  # the centre of the table top
UNIX_NS = 1_669_130_915_215_828_992
STATE_KEYS = [f"{quantity}_{axis}" for quantity in ("pos", "vel", "w_vel") for axis in "xyz"]


@functools.cache
def context_for(*overrides):
    return mtt.Context(mtt.load_config(overrides))


def load(path, strict=True, **reading):
    """Return the `Collection` at a path or a list of them, or the synthetic one for None."""
    paths = [str(each) for each in path] if isinstance(path, list) else path and str(path)
    return collect(context_for(), reading_of(context_for(), path=paths, **reading), strict)


def flight(launch=LAUNCH, rows=110, physics=None):
    """Return (rows, 9) true states, 10 ms apart."""
    physics = ball_physics(context_for()) if physics is None else physics
    states = np.tile(np.asarray(launch, dtype=float), (rows, 1))
    for row in range(1, rows):
        states[row] = states[row - 1]
        advance(states[row], 0.01, physics)
    return states


def made_up_throws(count, seed=0, noise_m=0.001, physics=None):
    """Return (count, 110, 9) states in the world frame, with noise on the positions."""
    rng, physics = np.random.default_rng(seed), ball_physics(context_for()) if physics is None else physics
    throws = np.array([flight(launch, physics=physics) for launch in rng.normal(LAUNCH, LAUNCH_SPREAD, (count, 9))])
    throws[..., :3] += noise_m * rng.standard_normal(throws[..., :3].shape)
    return throws


def write_lab_json(folder, throws):
    path = folder / "throws"
    path.mkdir()
    for number, states in enumerate(throws):
        rows = np.c_[states[:, :3] + LEGACY, states[:, 3:6]]
        (path / f"{number}.json").write_text(json.dumps({"ob": rows.tolist()}))
    return path


def write_lab_hdf5(folder, throws, group="originals", origin=LAB, step=10_000, stamps=np.uint64):
    with h5py.File(folder / "store.hdf5", "a") as file:
        for number, states in enumerate(throws):
            file[f"{group}/{number}/time_stamps"] = (np.arange(len(states)) * step).astype(stamps)
            file[f"{group}/{number}/trajectory"] = (states[:, :3] + origin).astype(np.float32)
    return folder / "store.hdf5"


def write_aimy(folder, throws):
    with h5py.File(folder / "aimy.hdf5", "w") as file:
        for number, states in enumerate(throws):
            x, y, z, vx, vy, vz = states[:, :6].T
            file[f"originals/{number}/time_stamps"] = np.arange(len(states)) * 0.01
            file[f"originals/{number}/positions"] = np.c_[1.37 - y, x, z + 0.74]
            file[f"originals/{number}/velocities"] = np.c_[-vy, vx, vz]
    return folder / "aimy.hdf5"


def ball_lines(throws):
    """Yield a tracker's log entries: each throw, a few of its detections twice, then stale ones for a while."""
    number = 0
    for index, states in enumerate(throws):
        for row, state in enumerate(states):
            number += 1
            entry = (UNIX_NS + (500 * index + row) * 10_000_000, (state[:3] + LAB).tolist(), state[3:6].tolist())
            yield from [(number, *entry)] * (2 if row % 10 == 0 else 1)
        yield from [(-1, UNIX_NS - 76 * 10**9, [0.4, 1.0, 1.2], [0.1, -3.0, 1.0])] * 5


def write_tennicam_log(folder, throws):
    (folder / "tennicam_001").write_text("".join(f"{entry}\n" for entry in ball_lines(throws)))
    return folder / "tennicam_001"


def write_robot_log(folder, throws):
    robot = (530_000_000_000_000, [0.1, -0.8, 0.0, 0.3], [0.0, 0.0, -0.32, 0.0])
    (folder / "o80_robot_ball_001").write_text("".join(f"{entry, robot}\n" for entry in ball_lines(throws)))
    return folder / "o80_robot_ball_001"


def csv_text(throws):
    rows = (
        f"{number},{row / 100},{x:.6f},{y:.6f},{z:.6f}\n"
        for number, states in enumerate(throws)
        for row, (x, y, z) in enumerate(states[:, :3].tolist())
    )
    return "throw,time,x,y,z\n" + "".join(rows)


def write_csv(folder, throws):
    (folder / "throws.csv").write_text(csv_text(throws))
    return folder / "throws.csv"


def write_csv_files(folder, throws):
    path = folder / "tables"
    path.mkdir()
    for number, states in enumerate(throws):
        (path / f"{number}.csv").write_text(csv_text([states]))
    return path


def write_deepmind(folder, throws):
    entries = [{"id": n, **dict(zip(STATE_KEYS, states[0].tolist(), strict=True))} for n, states in enumerate(throws)]
    (folder / "rallies.json").write_text(json.dumps(entries))
    return folder / "rallies.json"


def write_mtt(folder, throws):
    tracks = [mtt.Track(str(n), np.arange(len(states)) * 0.01, states[:, :3]) for n, states in enumerate(throws)]
    write_tracks(folder / "throws.h5", tracks)
    return folder / "throws.h5"


WRITERS = {
    "lab_json": write_lab_json,
    "lab_hdf5": write_lab_hdf5,
    "aimy": write_aimy,
    "tennicam_log": write_tennicam_log,
    "robot_log": write_robot_log,
    "csv": write_csv,
    "csv_files": write_csv_files,
    "deepmind": write_deepmind,
    "mtt": write_mtt,
}

SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16_unmarked": lambda text: text.encode("utf-16-be"),
    "utf32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old_mac": lambda text: text.replace("\n", "\r").encode(),
    "empty_rows": lambda text: ("\n\n" + text.replace("\n", "\n\n", 7) + "\n \n").encode(),
    "title": lambda text: f"Würfe vom 5.2.2020, Halle 3\n\n{text}".encode("cp1252"),
    "upper_case": lambda text: text.upper().encode(),
    "all_at_once": lambda text: f"Session 1\n{text.title()}\n\n".replace("\n", "\r\n").encode("utf-16"),
}
