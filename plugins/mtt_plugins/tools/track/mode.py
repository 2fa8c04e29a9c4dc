"""`mode=track`: find the ball with colour cameras, and serve or record its positions."""

import itertools
import os
import time
from array import array
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import cv2
import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat

import mtt
from mtt_plugins.devices.tennicam import Publisher
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.recordings.formats.store import write_tracks
from mtt_plugins.tools.track.calibration import Marks, Side, allowed_gap, calibrate, likely_error
from mtt_plugins.tools.track.calibration_file import read_marks, write_template
from mtt_plugins.tools.track.camera import Camera
from mtt_plugins.tools.track.disagreement import Disagreement
from mtt_plugins.tools.track.footage import Footage
from mtt_plugins.tools.track.live import RATE_FRAMES, LiveCameras
from mtt_plugins.tools.track.pictures import draw_table, save_picture
from mtt_plugins.tools.track.tracker import Detection, Tracker
from mtt_plugins.tools.track.videos import Videos

MAX_CAMERAS = 16
RECORDING = "throws.h5"
_PAUSE_S = 0.2  # without a ball, which ends a flight
_FEWEST_SAMPLES = 8  # of a flight that is recorded
_RARELY = 0.2  # a camera that takes part in a smaller share of the detections is suspect
_JOIN_S = 0.3  # for waiting subscribers to connect before a video plays; ZeroMQ retries every 0.1 to 0.2 s


def _source(value: Any) -> int | Path:
    if type(value) is not int:
        return mtt.absolute_path(value)
    if not 0 <= value < 100:  # OpenCV reads the hundreds as a choice of driver
        raise ValueError("a device number should be from 0 to 99")
    return value


class Track:
    """conf/mode/track.yaml explains the settings."""

    def __init__(
        self,
        cameras: list[Annotated[Any, BeforeValidator(_source)]],
        calibration: mtt.UserPath | None,
        output: Literal["stream", "recording", "both"],
        host: str,
        port: Annotated[int, Field(ge=0, le=65535)],
        fps: Annotated[float, Field(ge=1, le=2000)] | None,
        seconds: PositiveFloat | None,
        detection: dict[str, Any],
        size: tuple[Side, Side] | None = None,
        pixel_format: Annotated[str, Field(pattern=r"^[ -~]{4}$")] | None = None,
        starts_s: list[Annotated[float, Field(ge=-3600, le=3600)]] | None = None,
    ) -> None:
        if not 2 <= len(cameras) <= MAX_CAMERAS:
            raise mtt.ConfigError(
                f"mode.cameras lists {len(cameras)}, but tracking needs 2 to {MAX_CAMERAS}. Give device numbers or "
                "videos: 'mode.cameras=[0,1]' or 'mode.cameras=[left.mp4,right.mp4]'."
            )
        if len({isinstance(source, int) for source in cameras}) > 1:
            raise mtt.ConfigError("mode.cameras mixes devices and videos, which share no clock. Give one kind.")
        if len(set(cameras)) < len(cameras):
            raise mtt.ConfigError("mode.cameras lists one source twice. Give each camera once.")
        if starts_s is not None and (len(starts_s) != len(cameras) or isinstance(cameras[0], int)):
            raise mtt.ConfigError("mode.starts_s needs one time for each video in mode.cameras. Give those, or null.")
        self._size, self._pixel_format, self._starts = size, pixel_format, starts_s
        self._sources, self._calibration, self._output = cameras, calibration, output
        self._host, self._port, self._fps, self._seconds = host, port, fps, seconds
        self._detection = mtt.configure(Detection, detection, "mode.detection")
        self._samples = array("d")  # rows of time and position; 32 bytes a detection

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        with _quiet_opencv(run.config["threads"]):
            if self._calibration is None:
                return self._prepare_calibration(run)
            return self._track(run, self._calibration)

    def _footage(self, sizes: list[tuple[int, int]] | None) -> Footage:
        if isinstance(self._sources[0], Path):
            return Videos(self._sources, sizes, self._fps, self._starts)
        sizes = sizes or (self._size and [self._size] * len(self._sources))
        return LiveCameras(self._sources, sizes, self._fps, self._pixel_format)

    def _prepare_calibration(self, run: mtt.Run) -> dict[str, Any]:
        with self._footage(None) as footage:
            frames = list(footage.first)
            # A camera needs a moment to set its exposure, and meanwhile shows its true rate.
            for frame_set in itertools.islice(footage, RATE_FRAMES + 1 if footage.live else 0):
                frames = [old if new is None else new for old, new in zip(frames, frame_set.frames, strict=True)]
        template = run.folder / "calibration.yaml"
        if template.exists():
            raise mtt.ConfigError(f"{template} exists already. Give it as mode.calibration, or choose another folder.")
        run.begin()
        for index, frame in enumerate(frames):
            save_picture(run.folder / f"camera_{index}.png", frame)
        write_template(template, [(frame.shape[1], frame.shape[0]) for frame in frames])
        mtt.log.info(
            f"Nothing is tracked without mode.calibration. Read the table's corners off the pictures in {run.folder}, "
            f"enter them in calibration.yaml there, and run again with mode.calibration={template}"
        )
        return {"calibration": template}

    def _track(self, run: mtt.Run, calibration: Path) -> dict[str, Any]:
        scene = run.context.scene
        marks = read_marks(calibration)
        cameras, misfits = self._calibrate(calibration, marks, scene)
        if self._size is not None and any(camera.size != self._size for camera in cameras):
            raise mtt.ConfigError(f"{calibration} is for another size than mode.size. Use null, or calibrate again.")
        detection = self._detection.for_calibration(cameras, list(map(likely_error, marks, misfits)))
        tracker = Tracker(cameras, detection, scene.ball_radius, float(ball_physics(run.context).drag))
        with ExitStack() as stack:
            footage = stack.enter_context(self._footage([camera.size for camera in cameras]))
            publisher = None if self._output == "recording" else stack.enter_context(Publisher(self._host, self._port))
            disagreement = Disagreement(cameras, footage.names, list(map(allowed_gap, marks, misfits)), scene)
            run.begin()
            for index, camera in enumerate(cameras):
                picture = run.folder / f"camera_{index}.png"
                save_picture(picture, draw_table(footage.first[index], camera, marks[index], scene))
                x, y, z = camera.position
                mtt.log.info(
                    f"Camera {index} is at ({x:.2f}, {y:.2f}, {z:.2f}) m, with focal length {camera.focal:.0f} px; "
                    f"its marks fit to {misfits[index]:.1f} px. Check {picture}"
                )
            mtt.log.info(f"Cameras must agree on the ball to within {detection.agreement_px:g} px.")
            if publisher is not None:
                mtt.log.info(f"Serving the ball's position, in the world frame, on {publisher.address}")
            started = time.monotonic()
            try:
                self._follow(footage, tracker, disagreement, publisher)
            except KeyboardInterrupt:
                if not footage.live:  # cameras have no other end, but a video was cut short
                    raise
            finally:
                rate = tracker.frame_sets / (time.monotonic() - started)
                with mtt.uninterrupted():
                    recording = self._save(run.folder / RECORDING)
        mtt.log.info(f"Found the ball in {tracker.detections} of {tracker.frame_sets} frame sets, {rate:.0f} a second.")
        disagreement.judge()
        _warn_of_suspects(tracker, footage.names)
        footage.warn_of_gaps()
        views = zip(cameras, misfits, tracker.agreed, footage.timings, strict=True)
        return {
            "frame_sets": tracker.frame_sets,
            "frame_sets_per_s": round(rate, 1),
            "detections": tracker.detections,
            "agreement_px": detection.agreement_px,
            "disagreement": disagreement.warning,
            **recording,
            "cameras": [
                {"position_m": camera.position, "focal_px": camera.focal, "misfit_px": misfit, "detections": agreed}
                | timing.summary()
                for camera, misfit, agreed, timing in views
            ],
        }

    def _calibrate(self, path: Path, marks: list[Marks], scene: mtt.Scene) -> tuple[list[Camera], list[float]]:
        if len(marks) != len(self._sources):
            raise mtt.DataError(
                f"{path} has {len(marks)} cameras, but mode.cameras has {len(self._sources)}. "
                "Give the same cameras, in the same order."
            )
        fits = []
        for index, entry in enumerate(marks):
            try:
                fits.append(calibrate(entry, scene))
            except mtt.DataError as error:
                raise mtt.DataError(f"{path}, camera {index}: {error}") from None
        return [camera for camera, _ in fits], [misfit for _, misfit in fits]

    def _follow(
        self, footage: Footage, tracker: Tracker, disagreement: Disagreement, publisher: Publisher | None
    ) -> None:
        # A stream made from videos behaves like a live one: it runs in real time, on the Unix clock.
        replay = publisher is not None and not footage.live
        due, epoch_ns = time.monotonic() + _JOIN_S, time.time_ns() + round(1e9 * _JOIN_S) if replay else 0
        first_ns = None
        for stamp_ns, frames, lags in footage:
            first_ns = stamp_ns if first_ns is None else first_ns
            seconds = (stamp_ns - first_ns) / 1e9
            if self._seconds is not None and seconds >= self._seconds:
                return
            if replay:
                time.sleep(max(due + seconds - time.monotonic(), 0.0))
            started = time.perf_counter()
            position = tracker(seconds, frames, lags)
            if publisher is not None:
                publisher.publish(epoch_ns + stamp_ns, position, 1e3 * (time.perf_counter() - started))
            if position is None or tracker.last is None:
                continue
            disagreement.note(seconds, tracker.last)
            if self._output != "stream":
                self._samples.fromlist([seconds, *position])

    def _save(self, path: Path) -> dict[str, Any]:
        """Write one track per flight, and return the summary's entries for them."""
        samples = np.array(self._samples).reshape(-1, 4)
        flights = np.split(samples, np.flatnonzero(np.diff(samples[:, 0]) > _PAUSE_S) + 1)
        tracks = [
            mtt.Track(f"at_{flight[0, 0]:.2f}s", flight[:, 0], flight[:, 1:])
            for flight in flights
            if len(flight) >= _FEWEST_SAMPLES
        ]
        if tracks:
            write_tracks(path, tracks)
            mtt.log.info(f"Flights recorded: {len(tracks)}. Use them with ball_source.path={path}")
        elif self._output != "stream":
            mtt.log.warning("No flight was seen, so there is no recording.")
        return {"flights": len(tracks), "recording": path if tracks else None}


def _warn_of_suspects(tracker: Tracker, names: list[str]) -> None:
    causes = (
        "If a camera has moved since the calibration, calibrate again. Otherwise check in the pictures that robot_left "
        "is the same corner for every camera, that the cameras are in the calibration file's order, and that their "
        "clocks agree (mode.starts_s)."
    )
    if tracker.detections == 0:
        if np.count_nonzero(tracker.spotted) < 2:
            mtt.log.warning(
                "Fewer than two cameras saw anything of the ball's colour move. Check mode.detection.colour."
            )
        else:
            mtt.log.warning(f"The cameras disagree: they saw movement, but agreed on no flying ball. {causes}")
    for name, agreed in zip(names, tracker.agreed, strict=True):
        if agreed < _RARELY * tracker.detections:
            mtt.log.warning(f"{name} agreed with only {agreed} of {tracker.detections} detections. {causes}")


@contextmanager
def _quiet_opencv(threads: int) -> Iterator[None]:
    """Hold OpenCV to the run's threads, and keep its log from burying mtt's message about the same fault."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "8")  # fatal errors only
    logging: Any = getattr(cv2.utils, "logging", cv2)  # its place before OpenCV 4.13
    threads_before, level_before = cv2.getNumThreads(), logging.setLogLevel(0)  # silent
    cv2.setNumThreads(threads)
    try:
        yield
    finally:
        cv2.setNumThreads(threads_before)
        logging.setLogLevel(level_before)
