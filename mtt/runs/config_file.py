"""`config.yaml`: a run's resolved config, and under `run_record` what the run knows of itself."""

from pathlib import Path
from typing import Any

import yaml
from pydantic import TypeAdapter, ValidationError
from typing_extensions import TypedDict

from mtt.errors import DataError
from mtt.plugging.registry import CONFIGURED_KINDS
from mtt.runs import inputs
from mtt.runs.files import AnyPath, absolute_path, check_format, plain, write_text
from mtt.runs.results import read_summary

FORMAT = 2
FILE_NAME = "config.yaml"
MAX_BYTES, MAX_DEPTH = 2**20, 32
_LOADER = yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader
_OWN_FIT = "conf/robot/fitted.npz"

Input = TypedDict("Input", {"for": dict[str, Any] | str, "file": str})


class RunRecord(TypedDict):
    command: list[str]  # the overrides that were typed
    ids: list[str | None]  # one for each start or resume; the checkpoint carries one of them
    inputs: list[Input]
    summary: dict[str, Any]  # entries of summary.json that a resume would not find again
    unrecorded: str | None  # the folder of a run of format 1 that the policy comes from; those recorded no inputs


_RECORD = TypeAdapter(RunRecord)


def new_record() -> RunRecord:
    return {"command": [], "ids": [], "inputs": [], "summary": {}, "unrecorded": None}


def write_config(folder: Path, config: dict[str, Any]) -> None:
    content = plain(config | {"format": FORMAT, "resume": None})
    for entry in content["run_record"]["inputs"]:
        entry["file"] = f"{inputs.FOLDER}/{Path(entry['file']).name}"
    write_text(folder / FILE_NAME, yaml.safe_dump(content, sort_keys=False))


def read_config(folder: AnyPath) -> dict[str, Any]:
    """Return the `config.yaml` of a run's folder."""
    folder = absolute_path(folder)
    path = folder / FILE_NAME
    if not path.is_file():
        state = (
            "holds no config.yaml" if folder.is_dir() else "is not a folder" if folder.exists() else "does not exist"
        )
        raise DataError(f"{folder} {state}. Give the folder of a run.")
    if path.stat().st_size > MAX_BYTES:
        raise DataError(f"{path} is larger than 1 MiB, so it is no config of mtt. Give the folder of a run.")
    try:
        content = path.read_bytes()
        depth = 0
        for event in yaml.parse(content, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            # Either can blow a small file up beyond any memory, and mtt writes neither.
            if isinstance(event, yaml.AliasEvent) or depth > MAX_DEPTH:
                raise yaml.YAMLError(f"it uses YAML aliases, or is nested more than {MAX_DEPTH} deep")
        config = yaml.load(content, _LOADER)
    except yaml.YAMLError as error:
        raise DataError(f"{path} is damaged: {' '.join(str(error).split())}. Repair or restore it.") from error
    check_format(config, FORMAT, path)
    for group in CONFIGURED_KINDS:
        if not isinstance(config.get(group), dict) or not isinstance(config[group].get("name"), str):
            raise DataError(f"{path} is damaged: it lacks {group}.name. Repair or restore it.")
    if config["format"] == 1:
        _migrate(config, folder)
    try:
        config["run_record"] = _RECORD.validate_python(config.get("run_record"))
    except ValidationError as error:
        raise DataError(f"{path} is damaged: its run_record is not as mtt wrote it. Restore it.") from error
    for entry in config["run_record"]["inputs"]:
        entry["file"] = str(folder / inputs.FOLDER / Path(entry["file"]).name)
    return config


def _migrate(config: dict[str, Any], folder: Path) -> None:
    config["format"] = FORMAT
    config["run_record"] = new_record() | {"ids": [None], "unrecorded": str(folder)}
    # experiment=from_logs named the networks in its own folder by their absolute path.
    fitted_here = config["mode"]["name"] == "train" and (folder / _OWN_FIT).is_file()
    if fitted_here and str(config["robot"].get("corrections")).endswith(_OWN_FIT):
        config["robot"]["corrections"] = str(folder / _OWN_FIT)
    if fitted_here and "arm" in (summary := read_summary(folder)):
        config["run_record"]["summary"] = {"arm": summary["arm"]}
