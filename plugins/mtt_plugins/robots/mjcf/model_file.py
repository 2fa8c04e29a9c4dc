"""Read an MJCF file. A run keeps it, with its includes and meshes, as one archive in MuJoCo's own `.mjz` format."""

import functools
import re
import tempfile
from pathlib import Path

import mujoco

import mtt

EXAMPLE = Path(__file__).with_name("example.xml")
MAX_BYTES = 256 * 2**20  # of the file itself, and of the archive

last_warning = ""  # MuJoCo's


def load_model(context: mtt.Context, path: Path | None, key: str = "robot.path") -> mujoco.MjModel:
    """Return the model at the absolute `path`, or the example for None. It is shared: copy it before changing it.

    `key` is the setting that gave the path. A saved run reads its own copy, unless that key is typed.
    """
    settings = {key: path}
    if (__name__, key, path) not in context.cache:
        mujoco.set_mju_user_warning(_note_warning)  # or it writes MUJOCO_LOG.TXT into the working directory
        with tempfile.TemporaryDirectory() as folder:
            # Even the first run uses the archive, whose numbers are rounded, so that every later one repeats it.
            archive = context.inputs.find(settings) or _pack(path or EXAMPLE, Path(folder) / "model.mjz", key)
            context.cache[__name__, key, path] = _compile(archive, key)[1], archive.read_bytes()
    model, content = context.cache[__name__, key, path]
    context.inputs.keep(settings, ".mjz", functools.partial(Path.write_bytes, data=content))
    return model


def name_of(model: mujoco.MjModel, kind: str, index: int) -> str:
    """Name a "joint", "actuator" or the like for a message."""
    name = getattr(model, kind)(index).name
    return repr(name) if name else f"number {index + 1}"


def _note_warning(text: str) -> None:
    global last_warning
    last_warning = text


def _pack(path: Path, archive: Path, key: str) -> Path:
    if not path.is_file():
        state = "a folder" if path.is_dir() else "no file"
        raise mtt.DataError(f"{key} is {path}, which is {state}. Give the model's main MJCF file, such as arm.xml.")
    spec, model = _compile(path, key)
    spec.encode(str(archive), model)
    return archive


def _compile(path: Path, key: str) -> tuple[mujoco.MjSpec, mujoco.MjModel]:
    if path.stat().st_size > MAX_BYTES:
        raise mtt.DataError(f"The model of {key} is larger than {MAX_BYTES // 2**20} MiB. Use coarser meshes.")
    try:
        spec = mujoco.MjSpec.from_file(str(path))
        # Textures are most of a model's size, and mtt draws none.
        for material in spec.materials:
            material.textures = [""] * len(material.textures)
        for texture in spec.textures:
            spec.delete(texture)
        return spec, spec.compile()
    except (ValueError, mujoco.FatalError) as error:
        reason = " ".join(str(error).split()).removeprefix("Error: ").rstrip(".")
        if re.search("opening file|not found via|could not open", reason, re.IGNORECASE):
            remedy = "Put that file where the model names it, or correct its path, or meshdir in <compiler>."
        else:
            remedy = "Correct the file until `python -m mujoco.viewer --mjcf=FILE` opens it."
        raise mtt.DataError(f"MuJoCo cannot load {path}: {reason}. {remedy}") from None
