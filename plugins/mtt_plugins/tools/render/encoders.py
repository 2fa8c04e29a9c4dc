"""Write frames as a video. Each encoder takes them one by one, and its file is whole or absent."""

import itertools
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageColor

import mtt
from mtt_plugins.tools.stage.painter import Frame
from mtt_plugins.tools.stage.scenery import COLOURS


def write_webm(path: Path, frames: Iterator[Frame], frame_rate: int) -> None:
    """Encode with VP8: of the codecs that browsers play, the fastest that OpenCV's wheels can write."""
    with _plainly_named(path) as video:
        _with_opencv(video, frames, frame_rate, "VP80")


def write_mp4(path: Path, frames: Iterator[Frame], frame_rate: int) -> None:
    """Encode with H.264, which slides and browsers play. OpenCV's wheels lack it, so that takes the system's ffmpeg."""
    with _plainly_named(path) as video:
        if codec := _h264_encoder():
            _with_ffmpeg(video, frames, frame_rate, codec)
        else:
            mtt.log.warning(
                "No ffmpeg with H.264 is on the PATH, so the video is MPEG-4 Part 2, which browsers do not play. "
                "Install ffmpeg, or use mode.format=webm."
            )
            _with_opencv(video, frames, frame_rate, "mp4v")


def write_gif(path: Path, frames: Iterator[Frame], frame_rate: int) -> None:
    # One palette for all frames, so that the file need only hold what moves: the stage's colours and their edges.
    colours = np.array([ImageColor.getrgb(colour) for colour in COLOURS.values()])
    grounds = np.array([ImageColor.getrgb(COLOURS[name]) for name in ("background", "table")])
    blends = [grounds + share * (colours[:, None] - grounds) for share in np.linspace(1 / 7, 1.0, 7)]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.unique(np.reshape(blends, (-1, 3)).round().astype(np.uint8), axis=0).tobytes())
    images = (Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with mtt.atomic_write(path) as file:
        next(images).save(file, "GIF", save_all=True, append_images=images, duration=1000 // frame_rate, loop=0)


def _with_opencv(video: Path, frames: Iterator[Frame], frame_rate: int, codec: str) -> None:
    first, writer = next(frames), cv2.VideoWriter()
    with _no_stderr():
        size = (first.shape[1], first.shape[0])
        if not writer.open(str(video), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*codec), frame_rate, size):
            raise mtt.MttError(f"This build of OpenCV cannot write {video.suffix} files. Add mode.format=gif.")
    try:
        for frame in itertools.chain([first], frames):
            writer.write(cv2.cvtColor(frame, cv2.COLOR_RGB2BGR))
    finally:
        writer.release()


def _h264_encoder() -> str | None:
    if shutil.which("ffmpeg") is None:
        return None
    listing = subprocess.run(["ffmpeg", "-hide_banner", "-encoders"], capture_output=True, text=True).stdout.split()
    return next((name for name in ("libx264", "libopenh264") if name in listing), None)


def _with_ffmpeg(video: Path, frames: Iterator[Frame], frame_rate: int, codec: str) -> None:
    first = next(frames)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} -r {frame_rate} -i -"
    # Untagged colours are guessed from the picture's size, and players guess differently.
    colours = "-vf scale=out_color_matrix=bt709 -pix_fmt yuv420p -colorspace bt709 -color_primaries bt709"
    quality = "-crf 18 -preset veryfast" if codec == "libx264" else "-b:v 4M"
    command = f"ffmpeg -loglevel error {source} {colours} -c:v {codec} {quality} -movflags +faststart".split()
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen([*command, video], stdin=subprocess.PIPE, stderr=errors)
        with suppress(BrokenPipeError), process:  # its exit status tells
            assert process.stdin is not None
            for frame in itertools.chain([first], frames):
                process.stdin.write(frame.tobytes())
        if process.wait():
            errors.seek(0)
            raise mtt.MttError(f"ffmpeg failed: {errors.read()[-500:].strip()} Repair it, or use mode.format=webm.")


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """Give a scratch file that becomes `path`. OpenCV and ffmpeg read meanings into names, such as % for a counter."""
    with tempfile.TemporaryDirectory() as scratch:
        yield (video := Path(scratch, f"video{path.suffix}"))
        with video.open("rb") as source, mtt.atomic_write(path) as file:
            shutil.copyfileobj(source, file)


@contextmanager
def _no_stderr() -> Iterator[None]:
    """OpenCV prints that the codec's tag is not supported, although WebM has no tags and the file is sound."""
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
