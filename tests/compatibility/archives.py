"""What the tests of both releases' archives share."""

import csv
import functools
import json
import tarfile
from pathlib import Path

import numpy as np

import mtt
from tests.compatibility.make_first_archive import QUIET, keys, parameters


def unpacked(name, folder):
    """Unpack an archive, as if its release had written it in `folder`."""
    with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    for path in (*folder.rglob("*.yaml"), *folder.rglob("*.json")):
        path.write_text(path.read_text().replace(f"/tmp/{name}", str(folder)))
    return folder


def run(folder, *overrides):
    return mtt.run_experiment([*overrides, *QUIET, f"hydra.run.dir={folder}"])


def episodes(folder):
    with (folder / "episodes.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    return [row[0] for row in rows], np.array([[float(cell or "nan") for cell in row[1:7]] for row in rows])


def assert_names_stand(old):
    for name, before in json.loads((old / "surface.json").read_text())["names"].items():
        now = parameters(functools.reduce(getattr, name.split("."), mtt))
        assert not before or now[: len(before)] == before, name


def keys_by_choice(old):
    return json.loads((old / "surface.json").read_text())["keys"]


def assert_resumes_with_its_settings(folder, more_steps=200):
    before, steps = mtt.read_config(folder), json.loads((folder / "summary.json").read_text())["steps"]
    assert mtt.run_experiment([f"resume={folder}", f"steps={steps + more_steps}"]).summary["steps"] > steps
    after = mtt.read_config(folder)
    for key in keys({key: before[key] for key in before if key not in ("steps", "threads", "format", "run_record")}):
        values = [functools.reduce(dict.get, key.split("."), config) for config in (before, after)]
        assert values[0] == values[1], key
