"""Videos of a run, and of Gymnasium's environments."""

import base64
import shutil

import cv2
import gymnasium
import numpy as np
import pytest
from PIL import Image

import mtt
from mtt_plugins.tools.report.record import Record
from tests.conftest import QUIET
from tests.helpers.browser import chromium

TABLE_BLUE = [0x2A, 0x5D, 0x9F]
FEW_THROWS = ["ball_source.launcher.count=10"]


def render(run, folder, *overrides):
    small = ["mode.strokes=1", "mode.width=321", f"hydra.run.dir='{folder}'"]
    return mtt.run_experiment([*QUIET, "mode=render", f"run={run.folder}", *small, *overrides]).folder


def table_share(pixels):
    return (np.abs(np.asarray(pixels, dtype=int)[..., :3] - TABLE_BLUE).max(axis=-1) < 25).mean()


@pytest.mark.parametrize("container", ["webm", "mp4"])
def test_the_video_plays_in_a_browser(quick_run, tmp_path, capfd, container):
    if container == "mp4" and not shutil.which("ffmpeg"):
        pytest.skip("no ffmpeg on PATH")
    folder = render(quick_run, tmp_path / "100%d", f"mode.format={container}", "mode.speed=2")
    assert "FFMPEG" not in capfd.readouterr().err
    # A page may read the pixels of a video that it holds itself, but not those of another file.
    video = base64.b64encode((folder / f"strokes.{container}").read_bytes()).decode()
    (folder / "page.html").write_text(f'<video src="data:video/{container};base64,{video}" muted></video>')
    with chromium() as browser, browser.new_page() as page:
        page.goto((folder / "page.html").as_uri())
        played = page.evaluate("""async () => {
            const video = document.querySelector("video");
            await Promise.all([video.play(), new Promise(resolve => video.onended = resolve)]);
            const pen = new OffscreenCanvas(80, 45).getContext("2d");
            pen.drawImage(video, 0, 0, 80, 45);
            return [video.videoWidth, video.videoHeight, video.duration, [...pen.getImageData(0, 0, 80, 45).data]];
        }""")
    seconds = len(Record(quick_run.folder).strokes[0].ball) * mtt.STEP_S / 2 + 0.6
    assert played[:3] == [320, 180, pytest.approx(seconds, abs=0.06)]
    assert 0.05 < table_share(np.reshape(played[3], (-1, 4))) < 0.5


def test_without_ffmpeg_an_mp4_is_still_written(quick_run, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("PATH", str(tmp_path))
    video = cv2.VideoCapture(render(quick_run, tmp_path / "out", "mode.format=mp4", "mode.seconds=0.1") / "strokes.mp4")
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == 10 and table_share(video.read()[1][..., ::-1]) > 0.05
    assert "Install ffmpeg" in caplog.text


def test_a_gif_moves(quick_run, tmp_path):
    with Image.open(
        render(quick_run, tmp_path, "mode.format=gif", "mode.view=arm", "mode.speed=2") / "strokes.gif"
    ) as gif:
        assert gif.size == (320, 180) and gif.n_frames > 5


def test_an_environment_renders_its_present_and_plays_as_without():
    envs = [gymnasium.make("mtt/Return-v1", overrides=FEW_THROWS, render_mode=mode) for mode in ("rgb_array", None)]
    frames = []
    for env in envs:
        env.reset(seed=0)
    for _ in range(3):
        frames.append(envs[0].render())
        np.testing.assert_array_equal(*(env.step(np.full(8, 0.3, np.float32))[0] for env in envs))
    assert frames[0].shape == (360, 640, 3) and frames[0].dtype == np.uint8 and table_share(frames[0]) > 0.05
    assert (frames[1] != frames[2]).any() and envs[0].metadata["render_fps"] == 100
    envs[0].reset(seed=0)
    np.testing.assert_array_equal(envs[0].render(), frames[0])


def test_a_batch_renders_each_arm():
    envs = gymnasium.make_vec("mtt/Return-v1", num_envs=2, overrides=FEW_THROWS, render_mode="rgb_array")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    first, second = envs.render()
    assert first.shape == second.shape == (360, 640, 3) and (first != second).any()


def test_record_video_works(tmp_path):
    pytest.importorskip("moviepy")
    env = gymnasium.make("mtt/Return-v1", overrides=[*FEW_THROWS, "task.max_steps=10"], render_mode="rgb_array")
    with gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos")) as recording:
        recording.reset(seed=0)
        while not any(recording.step(env.action_space.sample())[2:4]):
            pass
    (path,) = tmp_path.glob("videos/*.mp4")
    assert table_share(cv2.VideoCapture(path).read()[1][..., ::-1]) > 0.05
