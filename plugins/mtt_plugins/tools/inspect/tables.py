"""Throws as plain tables, which users can open, edit and load again."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import mtt
from mtt import Track

LAUNCH_HEADER = ("name", "x", "y", "z", "vx", "vy", "vz", "wx", "wy", "wz")


def require_room(folder: Path) -> None:
    """Tables added to other files would be loaded with them, or overwrite them."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise mtt.ConfigError(f"mode.save_to is {folder}, which is in use. Name a new folder, or remove that one.")


def write_tables(folder: Path, tracks: Sequence[Track]) -> None:
    """Write a file for each track in the world frame, and one table of all that are launch states."""
    launches, taken = [], {"launch_states"}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for number, track in enumerate(tracks):
            if track.velocity is not None and len(track.times) == 1:
                spin = np.zeros(3) if track.spin is None else track.spin
                launches.append([track.name, *np.r_[track.positions[0], track.velocity, spin].tolist()])
                continue
            name = re.sub(r"[^\w-]+", "_", track.name)[-100:].strip("_") or "throw"
            while name.lower() in taken:
                name += f"_{number}"
            taken.add(name.lower())
            rows = np.c_[track.times, track.positions].round(6).tolist()
            mtt.write_csv(folder / f"{name}.csv", ("time", "x", "y", "z"), rows)
        if launches:
            mtt.write_csv(folder / "launch_states.csv", LAUNCH_HEADER, launches)
    except OSError as error:
        raise mtt.ConfigError(f"mode.save_to: {folder} cannot be written: {error.strerror}. Name another.") from None
