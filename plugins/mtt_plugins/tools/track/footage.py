"""Frames of several cameras, put into sets by their stamps. `videos` and `live` are the two kinds of source."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import cv2

import mtt
from mtt import Floats
from mtt_plugins.tools.track.calibration import MAX_SIDE_PX
from mtt_plugins.tools.track.camera import Image

MAX_FPS = 2000.0
_GAPS_KEPT, _GAPS_SHOWN = 1000, 8


class FrameSet(NamedTuple):
    stamp_ns: int  # Unix time for cameras; from 0 for videos
    frames: Sequence[Image | None]  # one for each source, or None if it has none for this moment
    lags: Floats  # (sources,) how long after the stamp each frame was taken, s


@dataclass
class Timing:
    """What one source's stamps show."""

    period_s: float = math.nan  # between frames, when none is missing
    missing: int = 0
    gaps: list[dict[str, float]] = field(default_factory=list)  # the first `_GAPS_KEPT`
    _last_s: float = math.nan

    def note(self, seconds: float) -> None:
        """Take the stamp of the next frame, counted from the beginning of the footage."""
        periods = (seconds - self._last_s) / self.period_s
        if periods > 1.6:
            self.missing += (frames := round(periods) - 1)
            if len(self.gaps) < _GAPS_KEPT:
                self.gaps.append({"at_s": round(self._last_s + self.period_s, 4), "frames": frames})
        self._last_s = seconds

    def summary(self) -> dict[str, Any]:
        rate = None if math.isnan(self.period_s) else round(1 / self.period_s, 1)
        return {"fps": rate, "missing_frames": self.missing, "gaps": self.gaps}


class Footage:
    """Open sources, which yield `FrameSet`s until they end.

    Attributes:
        first: Each source's first frame.
    """

    live: bool

    def __init__(self, names: list[str]) -> None:
        self.names, self.timings = names, [Timing() for _ in names]
        self.first: list[Image] = []
        self._captures: list[cv2.VideoCapture] = []

    def __iter__(self) -> Iterator[FrameSet]:
        raise NotImplementedError

    def warn_of_gaps(self) -> None:
        for name, timing in zip(self.names, self.timings, strict=True):
            if timing.missing:
                places = ", ".join(f"{gap['frames']} at {gap['at_s']:.3f} s" for gap in timing.gaps[:_GAPS_SHOWN])
                more = "; summary.json lists more" * (len(timing.gaps) > _GAPS_SHOWN)
                mtt.log.warning(
                    f"Frames missing from {name}: {timing.missing} ({places}{more}). "
                    "The other frames keep their true times."
                )

    def _accept(self, name: str, frame: Image, size: tuple[int, int] | None) -> None:
        """Check a source's first frame."""
        height, width = frame.shape[:2]
        if frame.shape[2:] != (3,) or max(width, height) > MAX_SIDE_PX:
            raise mtt.DataError(f"{name} gives frames of shape {frame.shape}. Use colour, at most {MAX_SIDE_PX} px.")
        if size is not None and (width, height) != size:
            raise mtt.DataError(
                f"{name} gives {width} x {height} px, but its calibration is for {size[0]} x {size[1]}. "
                "Calibrate it at a size that it delivers, and list the cameras in the calibration file's order."
            )
        self.first.append(frame)

    def close(self) -> None:
        for capture in self._captures:
            capture.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
