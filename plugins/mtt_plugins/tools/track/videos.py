"""Frame sets from video files. A recorder drops frames, so they are timed and paired by their stamps."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

import mtt
from mtt_plugins.tools.track.camera import Image
from mtt_plugins.tools.track.footage import MAX_FPS, Footage, FrameSet

_SURVEYED_FRAMES = 60
_SAME_RATE = 0.02  # share by which the stamps may differ from the stated rate, as they are rounded


class Videos(Footage):
    """Videos, which may differ in rate.

    Args:
        sizes: The width and height that each must have, px; None takes any.
        fps: The true rate of videos that play in slow motion; None believes their stamps.
        starts_s: When each one's first frame was taken; None for all at once.
    """

    live = False

    def __init__(
        self,
        paths: Sequence[Path],
        sizes: Sequence[tuple[int, int]] | None,
        fps: float | None,
        starts_s: Sequence[float] | None,
    ) -> None:
        super().__init__([f"camera {index} ({path})" for index, path in enumerate(paths)])
        self._starts = np.array(starts_s or [0.0] * len(paths))
        self._starts -= self._starts.min()
        self._played_periods: list[float | None] = []  # None if a video's stamps are of no use
        try:
            for index, path in enumerate(paths):
                self._open(index, path, None if sizes is None else sizes[index], fps)
        except BaseException:
            self.close()
            raise

    def _open(self, index: int, path: Path, size: tuple[int, int] | None, fps: float | None) -> None:
        name = self.names[index]
        if not path.is_file():
            raise mtt.DataError(f"{name} is not a file. Give mode.cameras the paths of videos, or device numbers.")
        self._captures.append(capture := cv2.VideoCapture(str(path)))
        readable, frame = capture.read()
        if not readable:
            raise mtt.DataError(f"{name} is not a video that OpenCV can read. Convert it, for example to MP4.")
        self._accept(name, frame, size)
        stated, period = capture.get(cv2.CAP_PROP_FPS), _usual_step(path)
        # A file that lacks frames may state its mean rate.
        if period is not None and abs(period * stated - 1.0) < _SAME_RATE:
            period = 1 / stated
        rate = fps or (stated if period is None else 1 / period)
        if not 0 < rate <= MAX_FPS:
            raise mtt.DataError(f"{name} states {rate:g} frames per second. Give its true rate as mode.fps.")
        self._played_periods.append(period)
        self.timings[index].period_s = 1 / rate

    def __iter__(self) -> Iterator[FrameSet]:
        videos = [self._frames(index) for index in range(len(self.names))]
        pending = {index: next(video) for index, video in enumerate(videos)}
        window = min(timing.period_s for timing in self.timings) / 2 + 1e-6
        ended: dict[int, float] = {}
        while len(pending) >= 2:
            earliest = min(seconds for seconds, _ in pending.values())
            members = {index: entry for index, entry in pending.items() if entry[0] - earliest <= window}
            now = next(iter(members.values()))[0]
            frames: list[Image | None] = [None] * len(videos)
            lags = np.zeros(len(videos))
            for index, (seconds, frame) in members.items():
                frames[index], lags[index] = frame, seconds - now
                self.timings[index].note(seconds)
            yield FrameSet(round(1e9 * now), frames, lags)
            for index in members:
                if (following := next(videos[index], None)) is None:
                    ended[index] = pending.pop(index)[0]
                else:
                    pending[index] = following
        for index, seconds in ended.items():
            if pending or seconds < max(ended.values()) - 2 * self.timings[index].period_s:
                mtt.log.warning(f"{self.names[index]} ends at {seconds:.3f} s, before another video does.")

    def _frames(self, index: int) -> Iterator[tuple[float, Image]]:
        """Yield one video's frames with their true times, s, which always rise."""
        capture, played, frame = self._captures[index], self._played_periods[index], self.first[index]
        first_ms, periods = capture.get(cv2.CAP_PROP_POS_MSEC), 0.0
        for number in itertools.count(1):
            yield self._starts[index] + periods * self.timings[index].period_s, frame
            readable, frame = capture.read()
            if not readable:
                return
            if frame.shape != self.first[index].shape:
                raise mtt.DataError(f"{self.names[index]} changes its size at frame {number}. Cut it there.")
            stamped = 0.0 if played is None else _in_periods(capture.get(cv2.CAP_PROP_POS_MSEC) - first_ms, played)
            periods = stamped if periods < stamped < math.inf else periods + 1.0  # a frame may lack its stamp


def _in_periods(stamp_ms: float, period_s: float) -> float:
    """Matroska rounds stamps to milliseconds, in which a ball flies 5 mm or more. That rounding is undone."""
    periods = stamp_ms / 1e3 / period_s
    whole = float(np.rint(periods))
    rounded = abs(stamp_ms - np.rint(stamp_ms)) < 1e-6 and abs(periods - whole) * period_s < 0.00075
    return whole if rounded else periods


def _usual_step(path: Path) -> float | None:
    """Return the seconds between the stamps of a video's first frames, gaps aside; None if they do not rise."""
    capture = cv2.VideoCapture(str(path))
    stamps: list[float] = []
    while len(stamps) < _SURVEYED_FRAMES and capture.grab():
        stamps.append(capture.get(cv2.CAP_PROP_POS_MSEC) / 1e3)
    capture.release()
    steps = np.diff(stamps)
    if (steps > 0).sum() <= len(steps) / 2:
        return None
    steps = steps[steps > 0]
    return float(steps[steps <= 1.6 * np.quantile(steps, 0.3)].mean())
