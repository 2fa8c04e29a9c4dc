"""Frame sets from cameras or from video files."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import cv2

import mtt
from mtt_plugins.tools.track.calibration import MAX_SIDE_PX
from mtt_plugins.tools.track.camera import Image

_MAX_FPS = 2000.0
_MAX_DROPS = 3  # failed reads in a row, after which a camera is given up


class Footage:
    """Opens the sources and yields (time in ns, one frame or None per source) until they end.

    A camera's time is the Unix time of the read; a video's counts from 0 at its frame rate.

    Args:
        sources: Device numbers, or paths of videos.
        sizes: The width and height that each must deliver, px; None takes what they give.
        fps: The rate to ask of cameras, or the true rate of videos; None takes what they state.

    Attributes:
        first: Each source's first frame.
    """

    def __init__(self, sources: Sequence[int | Path], sizes: Sequence[tuple[int, int]] | None, fps: float | None):
        self.live = isinstance(sources[0], int)
        self.names = [f"camera {i} ({'device ' if self.live else ''}{source})" for i, source in enumerate(sources)]
        self.first: list[Image] = []
        self._captures: list[cv2.VideoCapture] = []
        try:
            for index, source in enumerate(sources):
                self._open(self.names[index], source, None if sizes is None else sizes[index], fps)
            self._fps = fps or (math.nan if self.live else self._common_rate())
        except BaseException:
            self.close()
            raise

    def _open(self, name: str, source: int | Path, size: tuple[int, int] | None, fps: float | None) -> None:
        if isinstance(source, int):
            capture = cv2.VideoCapture(source)
            wishes = {cv2.CAP_PROP_FPS: fps, cv2.CAP_PROP_BUFFERSIZE: 2}  # a longer queue would hand out old frames
            if size is not None:
                wishes = {cv2.CAP_PROP_FRAME_WIDTH: size[0], cv2.CAP_PROP_FRAME_HEIGHT: size[1], **wishes}
            for key, value in wishes.items():
                if value is not None:
                    capture.set(key, value)
        elif source.is_file():
            capture = cv2.VideoCapture(str(source))
        else:
            raise mtt.DataError(f"{name} is not a file. Give mode.cameras the paths of videos, or device numbers.")
        self._captures.append(capture)
        readable, frame = capture.read()
        if not readable and self.live:
            raise mtt.HardwareError(f"{name} gives no picture. Check its cable, and that no other program uses it.")
        if not readable:
            raise mtt.DataError(f"{name} is not a video that OpenCV can read. Convert it, for example to MP4.")
        height, width = frame.shape[:2]
        if frame.shape[2:] != (3,) or max(width, height) > MAX_SIDE_PX:
            raise mtt.DataError(f"{name} gives frames of shape {frame.shape}. Use colour, at most {MAX_SIDE_PX} px.")
        if size is not None and (width, height) != size:
            raise mtt.DataError(
                f"{name} gives {width} x {height} px, but its calibration is for {size[0]} x {size[1]}. "
                "Calibrate it at the size that it delivers, and list the cameras in the calibration file's order."
            )
        self.first.append(frame)

    def _common_rate(self) -> float:
        rates = [capture.get(cv2.CAP_PROP_FPS) for capture in self._captures]
        if not all(0 < rate <= _MAX_FPS for rate in rates) or max(rates) > 1.0001 * min(rates):
            raise mtt.DataError(
                f"The videos state {', '.join(f'{rate:g}' for rate in rates)} frames per second, but frames are "
                "paired by number. Use videos of one rate, or give their true common rate as mode.fps."
            )
        return rates[0]

    def __iter__(self) -> Iterator[tuple[int, Sequence[Image | None]]]:
        return self._from_cameras() if self.live else self._from_videos()

    def _from_videos(self) -> Iterator[tuple[int, Sequence[Image | None]]]:
        frames = self.first
        for number in itertools.count():
            yield round(1e9 * number / self._fps), frames
            read = [capture.read() for capture in self._captures]
            if ended := [name for name, (readable, _) in zip(self.names, read, strict=True) if not readable]:
                if len(ended) < len(read):
                    mtt.log.warning(f"{ended[0]} ends after {number + 1} frames, before the others; tracking ends too.")
                return
            frames = [frame for _, frame in read]

    def _from_cameras(self) -> Iterator[tuple[int, Sequence[Image | None]]]:
        drops = [0] * len(self._captures)
        epoch = time.time_ns() - time.monotonic_ns()  # so that setting the computer's clock moves no stamp
        while True:
            # Grabbing is quick and decoding is slow, so all cameras are grabbed before any is decoded.
            grabbed = [n < _MAX_DROPS and capture.grab() for n, capture in zip(drops, self._captures, strict=True)]
            stamp = epoch + time.monotonic_ns()
            frames: list[Image | None] = []
            for index, capture in enumerate(self._captures):
                readable, frame = capture.retrieve() if grabbed[index] else (False, None)
                usable = readable and frame is not None and frame.shape == self.first[index].shape
                frames.append(frame if usable else None)
                drops[index] = 0 if usable else drops[index] + 1
                if drops[index] == _MAX_DROPS:
                    if sum(n < _MAX_DROPS for n in drops) < 2:
                        raise mtt.HardwareError(
                            f"{self.names[index]} stopped giving pictures; fewer than two are left. Check its cable."
                        )
                    mtt.log.warning(f"{self.names[index]} stopped giving pictures. Tracking goes on without it.")
            yield stamp, frames

    def close(self) -> None:
        for capture in self._captures:
            capture.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
