"""Frames are timed and paired by their stamps, in videos and from cameras."""

import shutil
import subprocess
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import yaml

import mtt
from mtt_plugins.recordings.formats.store import StoreReader
from tests.helpers.rendering import Lens

LENSES = [Lens((x, -2.8, 1.8), np.zeros(3), 600.0) for x in (-2.0, 2.0)]
FPS, THROWN_S = 120, 0.05


def ball(time):
    flown = np.asarray(time)[..., None] - THROWN_S
    return np.array([0.05, 1.3, 0.4]) + flown * (0.3, -4.5, 2.2) - flown**2 * (0.0, 0.0, 4.905)


def picture(camera, time):
    frame, lens = np.full((480, 640, 3), (90, 60, 30), dtype=np.uint8), LENSES[camera]
    if time >= THROWN_S:
        radius = lens.focal * 0.02 / np.linalg.norm(ball(time) - lens.position)
        centre = np.rint(64 * lens.project(ball(time))).astype(int).tolist()
        cv2.circle(frame, centre, round(64 * radius), (20, 130, 255), -1, cv2.LINE_AA, 6)
    return frame


def track(folder, cameras, *overrides):
    content = {"format": 1, "cameras": [lens.marks() for lens in LENSES]}
    (folder / "marks.yaml").write_text(yaml.safe_dump(content))
    given = [f"mode.cameras=[{','.join(map(str, cameras))}]", f"mode.calibration={folder}/marks.yaml"]
    common = ["mode=track", "mode.output=recording", "wandb.mode=disabled", f"hydra.run.dir={folder}/run"]
    return mtt.run_experiment([*common, *given, *overrides]).summary


def flight_and_errors(folder):
    (flight,) = StoreReader().read(folder / "run" / "throws.h5")
    return flight, np.linalg.norm(flight.positions - ball(flight.times), axis=1)


def video(path, camera, fps=FPS, start_s=0.0, dropped=(), played_fps=None):
    """Film 0.5 s. ffmpeg takes the dropped frames out, and leaves the others their stamps."""
    whole = path.with_suffix(".avi")
    writer = cv2.VideoWriter(str(whole), cv2.VideoWriter.fourcc(*"MJPG"), played_fps or fps, (640, 480))
    for number in range(fps // 2):
        writer.write(picture(camera, start_s + number / fps))
    writer.release()
    if path == whole:
        return path
    if shutil.which("ffmpeg") is None:
        pytest.skip("ffmpeg is not installed")
    kept = "*".join(["1", *(f"not(eq(n,{number}))" for number in dropped)])
    encoding = ["-vf", f"select='{kept}'", "-vsync", "passthrough", "-c:v", "mjpeg", "-q:v", "2"]
    subprocess.run(["ffmpeg", "-v", "error", "-threads", "1", "-i", whole, *encoding, path], check=True)
    return path


@pytest.mark.parametrize(("suffix", "overrides"), [("mkv", []), ("mov", [f"mode.fps={FPS}"])])
def test_dropped_frames_are_named_and_move_nothing(suffix, overrides, tmp_path, caplog):
    both = [30, 31, 32, 45]
    left = video(tmp_path / f"left.{suffix}", 0, dropped=[20, *both])
    summary = track(tmp_path, [left, video(tmp_path / f"right.{suffix}", 1, dropped=both)], *overrides)
    flight, errors = flight_and_errors(tmp_path)
    assert flight.times * FPS == pytest.approx(sorted(set(range(9, 60)) - {20, *both}), abs=0.02)
    assert errors.max() < 0.003
    assert [camera["missing_frames"] for camera in summary["cameras"]] == [5, 4]
    assert "4 (3 at 0.250 s, 1 at 0.375 s)" in caplog.text


@pytest.mark.parametrize(
    ("left", "right", "overrides"),
    [
        ({}, {"fps": 60}, []),
        ({"played_fps": 30}, {"played_fps": 30}, [f"mode.fps={FPS}"]),
        ({}, {"start_s": 0.0195}, ["mode.starts_s=[0,0.0195]", "mode.detection.agreement_px=6"]),
    ],
    ids=["two rates", "slow motion", "shutters 3 ms apart"],
)
def test_videos_need_not_share_their_frames(left, right, overrides, tmp_path):
    track(tmp_path, [video(tmp_path / "l.avi", 0, **left), video(tmp_path / "r.avi", 1, **right)], *overrides)
    flight, errors = flight_and_errors(tmp_path)
    assert len(flight.times) >= 24 and np.median(errors) < 0.002


def cameras_at(monkeypatch, fps, dropped=(), clock_offset_s=0.0):
    """Stand in for cameras that stamp their frames, read up to 6 ms late. Return what was asked of them."""
    asked, now = [], SimpleNamespace(s=100.0)

    class Device:
        def __init__(self, number):
            self.number, self.frame = number, -1

        def set(self, key, value):
            asked.append((self.number, key, value))

        def get(self, key):
            return 1e3 * (100.0 + self.frame / fps + clock_offset_s) if key == cv2.CAP_PROP_POS_MSEC else 0.0

        def grab(self):
            self.frame += 1 + ((self.number, self.frame + 1) in dropped)
            now.s = max(now.s, 100.0 + self.frame / fps + 0.002 * ((self.frame - 1) % 4))
            return True

        def retrieve(self):
            return True, picture(self.number, (self.frame - 1) / fps)

        def read(self):
            return self.grab() and self.retrieve()

        def release(self):
            pass

    monkeypatch.setattr(cv2, "VideoCapture", Device)
    clock = SimpleNamespace(time_ns=lambda: 0, monotonic_ns=lambda: round(1e9 * now.s) + 1000)
    monkeypatch.setattr("mtt_plugins.tools.track.live.time", clock)
    return asked


@pytest.mark.parametrize("clock_offset_s", [0.0, -90.0])
def test_cameras_are_timed_by_their_drivers_and_catch_up_after_a_drop(clock_offset_s, tmp_path, monkeypatch):
    cameras_at(monkeypatch, FPS, [(1, 40)], clock_offset_s)
    summary = track(tmp_path, [0, 1], "mode.seconds=0.5")
    flight, errors = flight_and_errors(tmp_path)
    assert len(flight.times) >= 48 and errors.max() < 0.003
    assert [(camera["fps"], camera["missing_frames"]) for camera in summary["cameras"]] == [(FPS, 0), (FPS, 1)]


def test_calibration_pictures_get_the_format_and_size_and_a_slow_camera_is_named(tmp_path, monkeypatch, caplog):
    asked = cameras_at(monkeypatch, 30)
    track(tmp_path, [0, 1], "mode.calibration=null", "mode.size=[640,480]", "mode.fps=120")
    wishes = [(cv2.CAP_PROP_FOURCC, 0x47504A4D), (cv2.CAP_PROP_FRAME_WIDTH, 640), (cv2.CAP_PROP_FRAME_HEIGHT, 480)]
    assert [wish[1:] for wish in asked[:4]] == [*wishes, (cv2.CAP_PROP_FPS, 120)]
    assert "camera 1 (device 1) delivers 30 frames a second, not 120" in caplog.text
    shutil.rmtree(tmp_path / "run")
    with pytest.raises(mtt.HardwareError, match=r"gives 640 x 480 px.*1280 x 720"):
        track(tmp_path, [0, 1], "mode.calibration=null", "mode.size=[1280,720]")
