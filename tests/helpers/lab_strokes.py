"""The published training strokes of the paper's arm, from the folder that MTT_LAB_DATA names."""

import functools
import json
import os
from pathlib import Path

import numpy as np

from mtt_plugins.recordings.arm_formats.loading import read_logs

BLOCK = 25  # strokes; every fifth block is set aside


@functools.cache
def stroke_files():
    """Return the folder with one file a stroke, as the lab wrote them. A packed copy is unpacked into the cache."""
    source = Path(os.environ["MTT_LAB_DATA"]) / "arm_strokes"
    if not (source / "all.npz").exists():
        return source
    folder = Path.home() / ".cache" / "mtt" / "arm_strokes"
    packed = np.load(source / "all.npz")
    if not (folder / packed["names"][-1]).exists():
        folder.mkdir(parents=True, exist_ok=True)
        tables = (np.split(packed[key], np.cumsum(packed[f"{key}_rows"])[:-1]) for key in ("ob", "action"))
        for name, observed, actions in zip(packed["names"], *tables, strict=True):
            (folder / name).write_text(json.dumps({"ob": observed.tolist(), "action": actions.tolist()}))
    return folder


@functools.cache
def lab_strokes():
    return read_logs([stroke_files()]).strokes


@functools.cache
def _places():
    return {name: place for place, name in enumerate(sorted(file.name for file in stroke_files().iterdir()))}


def is_held_out(log):
    return _places()[log.name] // BLOCK % 5 == 2
