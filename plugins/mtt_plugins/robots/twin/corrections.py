"""The ensemble of networks that a fit has learned, and its file: plain arrays in NumPy's `.npz`, never pickled."""

import functools
import itertools
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

import mtt
from mtt import JOINTS, MUSCLES, Floats
from mtt_plugins.robots.twin import network, uncertainty

FORMAT = 1
MEMBER_CODES = np.eye(8)  # a critic's input keeps its size when a refit changes the ensemble's; further members share
SHIPPED = {"pamy1_2019": Path(__file__).with_name("pamy1_2019.npz")}
MAX_BYTES = 64 * 2**20  # unpacked
KEY = "robot.corrections"

T = TypeVar("T")


@dataclass(frozen=True)
class Corrections:
    """All float32. See network.py for the order of inputs and outputs."""

    weights: tuple[Floats, ...]  # three layers, each (members, inputs + 1, outputs) with the bias last
    scales: Floats  # (4, INPUTS): the inputs' means and gains, and their range in the logs
    bounds: Floats  # (OUTPUTS,) the size that no correction exceeds
    mixture: Floats  # where the logs were; see uncertainty.py
    racket_speed: float  # m/s, the greatest in the logs

    @property
    def members(self) -> int:
        return len(self.weights[0])

    @property
    def extent(self) -> Floats:
        """(2, 2, joints): the least and the greatest angles in the logs, then speeds."""
        ends = self.scales[[network.LEAST, network.MOST]]
        return np.stack([ends[:, start : start + JOINTS] for start in (network.ANGLE, network.SPEED)])

    def save(self, path: Path, credit: str = "") -> None:
        layers = {f"layer_{index}": layer for index, layer in enumerate(self.weights)}
        facts = {"format": FORMAT, "racket_speed": self.racket_speed, "credit": credit}
        with mtt.atomic_write(path) as file:
            np.savez(file, scales=self.scales, bounds=self.bounds, mixture=self.mixture, **layers, **facts)  # type: ignore[arg-type]


def load_corrections(name: str, context: mtt.Context | None = None) -> Corrections:
    """Return the corrections that mtt ships under this name, or those in this file. A run keeps a copy of either."""
    path = SHIPPED.get(name) or mtt.absolute_path(name)
    return _load(path) if context is None else kept(context, {KEY: name if name in SHIPPED else str(path)}, path, _load)


def kept(context: mtt.Context, settings: dict[str, str], path: Path, load: Callable[[Path], T]) -> T:
    """Load the run's copy of the file that these settings name, or else the original, of which it then keeps one."""
    if (copy := context.inputs.find(settings)) is not None:
        return load(copy)
    content = load(path)
    context.inputs.keep(settings, ".npz", functools.partial(Path.write_bytes, data=path.read_bytes()))
    return content


@contextmanager
def opened(path: Path, key: str, what: str, version: int) -> Iterator[Callable[[str], Floats]]:
    """Give a function that reads a fit's arrays by name. A `ValueError` in the block counts as the file's fault."""
    remedy = f"Give the fitted.npz that mode=identify wrote, as {key}=FILE."
    if not path.is_file():
        raise mtt.DataError(f"{key} is {path}, which is no file. It may have been moved. {remedy}")

    def read(name: str) -> Floats:
        array = np.ascontiguousarray(file[name], np.float32)
        if not (array.size and np.isfinite(array).all()):
            raise ValueError("an array is empty or not finite")
        return array

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES // 2**20} MiB")
        with np.load(path, allow_pickle=False) as file:
            mtt.check_format({"format": file["format"].item()}, version, path)
            yield read
    except (OSError, KeyError, ValueError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise mtt.DataError(f"{path} cannot be read as {what}: {error}. {remedy}") from None


def _load(path: Path) -> Corrections:
    with opened(path, KEY, "a twin's corrections", FORMAT) as read:
        names = ("scales", "bounds", "mixture", "racket_speed", "layer_0", "layer_1", "layer_2")
        scales, bounds, mixture, speed, *weights = arrays = [read(name) for name in names]
        widths = (network.INPUTS, weights[0].shape[-1], weights[1].shape[-1], network.OUTPUTS)
        layers = [(len(weights[0]), inputs + 1, outputs) for inputs, outputs in itertools.pairwise(widths)]
        shapes = [(4, network.INPUTS), (network.OUTPUTS,), uncertainty.mixture_shape(JOINTS, MUSCLES), (1,), *layers]
        if [array.shape for array in arrays] != shapes:
            raise ValueError("its arrays do not fit each other")
    return Corrections(tuple(weights), scales, bounds, mixture, speed.item())
