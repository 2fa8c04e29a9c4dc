"""Frame sets from cameras. Where the driver stamps its frames, they are timed and paired by those stamps."""

import time
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

import mtt
from mtt_plugins.tools.track.camera import Image
from mtt_plugins.tools.track.footage import Footage, FrameSet

RATE_FRAMES = 30  # after these, a camera's true rate is known
_LEAST_RATE = 0.9  # share of the rate that was asked for or stated
_MAX_DROPS = 3  # failed reads in a row, after which a camera is given up
_MAX_CATCH_UP = 4  # old frames that are skipped to bring one camera level with the others
_DRIFT = 1e-4  # the most that a camera's clock runs slow against the computer's


class _Clock:
    """Puts a driver's stamps on the computer's monotonic clock."""

    def __init__(self) -> None:
        self._last_s, self._offset_s = 0.0, np.inf

    def __call__(self, stamp_s: float, read_s: float) -> float | None:
        """Return when a frame was taken, or None if the driver gives no stamps."""
        passed, self._last_s = stamp_s - self._last_s, stamp_s
        if not (stamp_s > 0.0 and passed > 0.0):
            self._offset_s = np.inf
            return None
        if 0.0 <= read_s - stamp_s < 1.0:  # Video4Linux uses that clock itself
            return stamp_s
        # No frame is read before it is taken, so the quickest read shows the offset best.
        self._offset_s = min(self._offset_s + _DRIFT * passed, read_s - stamp_s)
        return stamp_s + self._offset_s


class LiveCameras(Footage):
    """Cameras by their device numbers.

    Args:
        sizes: The width and height to ask of each, px; None takes what they give.
        fps, pixel_format: What to ask of all; None leaves it as it is.
    """

    live = True

    def __init__(
        self,
        devices: Sequence[int],
        sizes: Sequence[tuple[int, int]] | None,
        fps: float | None,
        pixel_format: str | None,
    ) -> None:
        super().__init__([f"camera {index} (device {device})" for index, device in enumerate(devices)])
        self._fps, self._clocks = fps, [_Clock() for _ in devices]
        self._early_stamps: list[list[float]] = [[] for _ in devices]
        self._began = 0.0
        try:
            for index, device in enumerate(devices):
                self._open(self.names[index], device, None if sizes is None else sizes[index], pixel_format)
        except BaseException:
            self.close()
            raise

    def _open(self, name: str, device: int, size: tuple[int, int] | None, pixel_format: str | None) -> None:
        self._captures.append(capture := cv2.VideoCapture(device))
        # In this order: the format decides which sizes there are, and the size which rates.
        requested = {
            cv2.CAP_PROP_FOURCC: pixel_format and cv2.VideoWriter.fourcc(*pixel_format),
            cv2.CAP_PROP_FRAME_WIDTH: size and size[0],
            cv2.CAP_PROP_FRAME_HEIGHT: size and size[1],
            cv2.CAP_PROP_FPS: self._fps,
            cv2.CAP_PROP_BUFFERSIZE: 2,  # a longer queue would hand out old frames
        }
        for key, value in requested.items():
            if isinstance(value, int | float):
                capture.set(key, value)
        readable, frame = capture.read()
        if not readable:
            raise mtt.HardwareError(f"{name} gives no picture. Check its cable, and that no other program uses it.")
        if size is not None and frame.shape[1::-1] != size:
            raise mtt.HardwareError(
                f"{name} gives {frame.shape[1]} x {frame.shape[0]} px, though mode.size or its calibration asks for "
                f"{size[0]} x {size[1]}. Check the cameras' order, or use a size that it has in this mode.pixel_format."
            )
        self._accept(name, frame, size)

    def __iter__(self) -> Iterator[FrameSet]:
        drops = [0] * len(self._captures)
        epoch = time.time_ns() - time.monotonic_ns()  # so that setting the computer's clock moves no stamp
        self._began, previous = time.monotonic_ns() / 1e9, -np.inf
        while True:
            stamps = self._grab([index for index, count in enumerate(drops) if count < _MAX_DROPS])
            frames = [self._retrieve(index, index in stamps, drops) for index in range(len(drops))]
            if not stamps:
                continue
            now = previous = max(float(np.mean(list(stamps.values()))), previous + 1e-6)
            lags = np.zeros(len(frames))
            for index, stamp in stamps.items():
                lags[index] = stamp - now
                self._time(index, stamp)
            yield FrameSet(epoch + round(1e9 * now), frames, lags)

    def _grab(self, cameras: list[int]) -> dict[int, float]:
        """Return the time of each camera's next frame. Decoding is slow, so all are grabbed before any is decoded."""
        grabbed = [index for index in cameras if self._captures[index].grab()]
        read_s = time.monotonic_ns() / 1e9
        own = {index: stamp for index in grabbed if (stamp := self._stamp(index, read_s)) is not None}
        for _ in range(_MAX_CATCH_UP):  # after a camera has dropped a frame, the others are one behind it
            newest = max(own.values(), default=0.0)
            behind = [index for index, stamp in own.items() if newest - stamp > 0.6 * self.timings[index].period_s]
            for index in behind:
                self._time(index, own.pop(index))
                if not self._captures[index].grab():
                    grabbed.remove(index)
                elif (stamp := self._stamp(index, read_s := time.monotonic_ns() / 1e9)) is not None:
                    own[index] = stamp
        return {index: own.get(index, read_s) for index in grabbed}

    def _stamp(self, index: int, read_s: float) -> float | None:
        return self._clocks[index](self._captures[index].get(cv2.CAP_PROP_POS_MSEC) / 1e3, read_s)

    def _retrieve(self, index: int, grabbed: bool, drops: list[int]) -> Image | None:
        readable, frame = self._captures[index].retrieve() if grabbed else (False, None)
        usable = readable and frame is not None and frame.shape == self.first[index].shape
        drops[index] = 0 if usable else drops[index] + 1
        if drops[index] == _MAX_DROPS:
            if sum(count < _MAX_DROPS for count in drops) < 2:
                raise mtt.HardwareError(
                    f"{self.names[index]} stopped giving pictures; fewer than two are left. Check its cable."
                )
            mtt.log.warning(f"{self.names[index]} stopped giving pictures. Tracking goes on without it.")
        return frame if usable else None

    def _time(self, index: int, stamp: float) -> None:
        """Note a frame's stamp. The first of them show the camera's true rate."""
        early, timing = self._early_stamps[index], self.timings[index]
        timing.note(stamp - self._began)
        if len(early) < RATE_FRAMES:
            early.append(stamp)
            if len(early) == RATE_FRAMES:
                timing.period_s = max(float(np.median(np.diff(early))), 1e-6)
                self._check_rate(index, 1 / timing.period_s)

    def _check_rate(self, index: int, rate: float) -> None:
        wanted = self._fps or self._captures[index].get(cv2.CAP_PROP_FPS)
        if rate < _LEAST_RATE * wanted:
            mtt.log.warning(
                f"{self.names[index]} delivers {rate:.0f} frames a second, not {wanted:.0f}. Shorten its exposure, "
                "give it a USB controller of its own, or try another mode.pixel_format. If this computer is too slow, "
                "a smaller mode.size helps too."
            )
        else:
            mtt.log.info(f"{self.names[index]} delivers {rate:.0f} frames a second.")
