"""`impacts.csv`: each hit of a live ball, with the ball before and after it and the racket's pose and velocity."""

import csv
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.ball_sources.real.judging import Verdict

FILE_NAME = "impacts.csv"
FORMAT = 1
_BALL = ("{}_m", "in_v{}_mps", "in_w{}_rad_s", "out_v{}_mps", "out_w{}_rad_s")
_VECTORS = (*_BALL, "racket_{}_m", "normal_{}", "racket_v{}_mps")
COLUMNS = (
    "format",
    "throw",
    "simulated",
    *(name.format(axis) for name in _VECTORS for axis in "xyz"),
    "out_detections",
)

LONGEST_LINE = 4096  # bytes; ten times a row
FITTED_STEPS = 6  # around the contact: enough to even out the encoders' steps, and too few to blur a swing


class RacketTrack(NamedTuple):
    times: Floats  # (T,) s, on the tracker's clock
    centres: Floats  # (T, 3) m
    normals: Floats  # (T, 3)

    def meeting(self, moment_s: float, ball: Floats, arriving: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the centre, the normal of the face that a ball meets, and the velocity of the point that it touches.

        Args:
            ball, arriving: (3,) the ball's position, m, and its velocity just before, m/s.
        """
        near = np.argsort(np.abs(self.times - moment_s))[:FITTED_STEPS]
        powers = np.vander(self.times[near] - moment_s, 3, increasing=True)
        centre, velocity, _ = np.linalg.lstsq(powers, self.centres[near])[0]
        normal, turning, _ = np.linalg.lstsq(powers, self.normals[near])[0]
        normal = normal / np.linalg.norm(normal)
        velocity = velocity - np.dot(ball - centre, turning) * normal
        # By the approach, since a calibration can be further off than the ball's centre is from the face.
        return centre, normal if np.dot(arriving - velocity, normal) < 0.0 else -normal, velocity


def append(folder: Path, throw: str, simulated: bool, hit: Verdict, racket: RacketTrack) -> None:
    """Add a row for a stroke that was judged a hit."""
    assert hit.struck is not None and hit.arriving is not None
    (ball, *leaving), (_, velocity, spin) = np.split(hit.struck, 3), np.split(hit.arriving, 3)
    numbers = np.concatenate([ball, velocity, spin, *leaving, *racket.meeting(hit.moment_s, ball, velocity)])
    text = io.StringIO()
    with mtt.uninterrupted(), (folder / FILE_NAME).open("a+b") as file:
        tail = file.seek(max(file.seek(0, io.SEEK_END) - LONGEST_LINE, 0))
        whole_lines = tail + file.read().rfind(b"\n") + 1  # a kill may have torn the last one
        file.truncate(whole_lines)
        row = (FORMAT, throw, int(simulated), *numbers.round(5).tolist(), hit.detections)
        csv.writer(text).writerows([row] if whole_lines else [COLUMNS, row])
        file.write(text.getvalue().encode())
