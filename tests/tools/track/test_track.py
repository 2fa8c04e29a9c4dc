import json
import socket

import cv2
import numpy as np
import pytest
import yaml
import zmq

import mtt
from mtt_plugins.recordings.formats.store import StoreReader
from tests.helpers.rendering import FPS, LANDMARKS, Room

SEED = 7


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    room = Room(SEED, throws=1, cameras=3)
    room.folder = tmp_path_factory.mktemp("videos")
    room.videos = room.write(room.folder)
    return room


def track(room, folder, *overrides):
    given = [f"mode.cameras=[{','.join(map(str, room.videos))}]", f"mode.calibration={room.folder}/calibration.yaml"]
    common = ["mode=track", "mode.output=recording", "wandb.mode=disabled", f"hydra.run.dir={folder}"]
    return mtt.run_experiment([*common, *given, *overrides]).summary


def errors(room, times, positions):
    return np.linalg.norm(np.array(positions) - [room.ball(time) for time in times], axis=1)


def play_as_devices(room, monkeypatch, failures):
    """Let device numbers open the videos. Device i fails after `failures[i][0]` frames, as `failures[i][1]` says."""
    open_video = cv2.VideoCapture

    class Device:
        def __init__(self, number):
            self.video, (self.left, self.failure) = open_video(str(room.videos[number])), failures[number]
            self.read, self.retrieve, self.release = self.video.read, self.video.retrieve, self.video.release

        def set(self, key, value):
            return False

        def get(self, key):
            return 0.0

        def grab(self):
            self.left -= 1
            if self.left < 0 and self.failure is not None:
                raise self.failure
            return self.left >= 0 and self.video.grab()

    monkeypatch.setattr(cv2, "VideoCapture", Device)
    # Their frames are stamped when read, so the clock must follow the footage and not this computer's speed.
    ticks = iter(range(0, 10**12, 10**9 // FPS))
    clock = type("Clock", (), {"time_ns": lambda: 0, "monotonic_ns": lambda: next(ticks)})
    monkeypatch.setattr("mtt_plugins.tools.track.live.time", clock)


def test_videos_become_a_stream_and_a_recording_that_ball_sources_read(room, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        subscriber.connect(f"tcp://127.0.0.1:{port}")
        summary = track(room, tmp_path / "run", "mode.output=both", f"mode.port={port}")
        messages = []
        while subscriber.poll(300):
            messages.append(json.loads(subscriber.recv()))
    assert summary["frame_sets"] == room.frame_sets == messages[-1]["num"] + 1
    assert summary["disagreement"] is None
    assert np.diff([message["time"] for message in messages]) == pytest.approx(1e9 / FPS, abs=1)
    seen = [message for message in messages if message["obs"] is not None]
    assert np.median(errors(room, [m["num"] / FPS for m in seen], [m["obs"] for m in seen])) < 0.01

    (flight,) = StoreReader().read(tmp_path / "run" / "throws.h5")
    assert len(flight.times) > 100 and np.median(errors(room, flight.times, flight.positions)) < 0.01
    inspected = ["mode=inspect", f"ball_source.path={summary['recording']}", f"hydra.run.dir={tmp_path / 'inspect'}"]
    (throw,) = mtt.run_experiment([*inspected, "wandb.mode=disabled"]).summary["throws"]
    bounce = room.path[np.flatnonzero(room.path[:, 2] < 0.02)[0], :2]
    assert throw["first_bounce_m"] == pytest.approx(bounce, abs=0.03)

    picture = cv2.imread(str(tmp_path / "run" / "camera_1.png")).astype(int)
    u, v = np.rint(room.lenses[1].project([0.7625, -0.7, 0])).astype(int)  # on a side line
    edge = picture[v - 2 : v + 3, u - 2 : u + 3]
    assert (edge[..., 1] - edge[..., [0, 2]].max(axis=-1)).max() > 100


def test_without_a_calibration_it_writes_what_is_needed_to_make_one(room, tmp_path):
    track(room, tmp_path, "mode.calibration=null")
    assert cv2.imread(str(tmp_path / "camera_2.png")).shape == (480, 640, 3)
    cameras = yaml.safe_load((tmp_path / "calibration.yaml").read_text())["cameras"]
    assert [camera["size"] for camera in cameras] == [[640, 480]] * 3


def test_a_camera_with_the_tables_ends_swapped_is_outvoted_and_named(room, tmp_path, caplog):
    content = room.calibration()
    content["cameras"][0] |= {
        name: room.lenses[0].project([-x, -y, z]).tolist() for name, (x, y, z) in LANDMARKS.items()
    }
    (tmp_path / "turned.yaml").write_text(yaml.safe_dump(content))
    track(room, tmp_path / "run", f"mode.calibration={tmp_path}/turned.yaml", "mode.seconds=0.7")
    (flight,) = StoreReader().read(tmp_path / "run" / "throws.h5")
    off = np.nan_to_num(errors(room, flight.times, flight.positions), nan=np.inf)  # a report without a ball is wrong
    assert flight.times[-1] < 0.7 and np.median(off) < 0.01 and (off > 0.05).mean() < 0.1
    assert "camera_0.avi) agreed with only" in caplog.text


def test_a_live_tracker_outlives_one_camera_and_saves_when_stopped(room, tmp_path, monkeypatch, caplog):
    play_as_devices(room, monkeypatch, [(20, None), (120, KeyboardInterrupt), (999, None)])
    summary = track(room, tmp_path, "mode.cameras=[0,1,2]")
    assert "camera 0 (device 0) stopped giving pictures" in caplog.text
    (flight,) = StoreReader().read(tmp_path / "throws.h5")
    assert summary["frame_sets"] == 120 and len(flight.times) > 60


def test_losing_all_but_one_camera_is_an_error_that_keeps_the_recording(room, tmp_path, monkeypatch):
    play_as_devices(room, monkeypatch, [(20, None), (100, None), (999, None)])
    with pytest.raises(mtt.HardwareError, match=r"device 1.*fewer than two"):
        track(room, tmp_path, "mode.cameras=[0,1,2]")
    assert len(next(StoreReader().read(tmp_path / "throws.h5")).times) > 40


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("mode.cameras=[]", "needs 2 to 16"),
        ("mode.cameras=[0,a.avi]", "mixes devices and videos"),
        ("mode.cameras=[a.avi,./a.avi]", "twice"),
        ("mode.cameras=[a.avi,b.avi]", "has 3 cameras, but mode.cameras has 2"),
        ("mode.cameras=[camera_0.avi,camera_1.avi,absent.avi]", "absent.avi. is not a file"),
        ("mode.cameras=[camera_0.avi,camera_1.avi,calibration.yaml]", "not a video"),
        ("mode.cameras=[camera_0.avi,camera_1.avi,small.avi]", "320 x 240 px, but its calibration is for 640 x 480"),
        ("mode.starts_s=[0,0.1]", "one time for each video"),
        ("mode.size=[320,240]", "another size than mode.size"),
        ("mode.detection.colour=[250,250,240]", "white and grey cannot be tracked"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_folder_free(room, tmp_path, monkeypatch, override, message):
    monkeypatch.chdir(room.folder)
    writer = cv2.VideoWriter("small.avi", cv2.VideoWriter.fourcc(*"MJPG"), FPS, (320, 240))
    writer.write(np.zeros((240, 320, 3), dtype=np.uint8))
    writer.release()
    with pytest.raises(mtt.MttError, match=message):
        track(room, tmp_path, override)
    assert not list(tmp_path.iterdir())


def test_a_camera_that_has_turned_since_its_calibration_is_named(room, tmp_path, caplog):
    content = room.calibration()
    content["cameras"][1] |= {name: np.add(content["cameras"][1][name], [0, 4]).tolist() for name in LANDMARKS}
    (tmp_path / "tilted.yaml").write_text(yaml.safe_dump(content))
    summary = track(room, tmp_path / "run", f"mode.calibration={tmp_path}/tilted.yaml", "mode.seconds=0.7")
    assert "camera_1.avi" in summary["disagreement"] and "calibrate again" in caplog.text
