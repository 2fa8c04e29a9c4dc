"""Log a run to Weights & Biases. The run's folder holds everything too, so a failure here costs only the copy."""

import hashlib
import json
import netrc
import os
import shlex
import shutil
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import mtt

START_TIMEOUT_S = 20.0
FILES = ("checkpoint.pt", "episodes.csv", "summary.json", "report.html")


@dataclass(frozen=True)
class WandbSettings:
    mode: Literal["auto", "online", "offline", "disabled"]
    project: str
    entity: str | None
    group: str | int | None
    name: str | int | None
    tags: list[str]


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> None:
    _settings(run)  # a mistake in them is refused before the run, like any other


@mtt.hookimpl
def mtt_run_started(run: mtt.Run) -> None:
    settings = _settings(run)
    if (mode := chosen_mode(settings)) != "disabled":
        run.context.cache[__name__] = WandbRun(run, settings, mode)


@mtt.hookimpl
def mtt_metrics(run: mtt.Run, metrics: dict[str, Any]) -> None:
    if wandb_run := run.context.cache.get(__name__):
        wandb_run.log(metrics)


@mtt.hookimpl
def mtt_run_finished(run: mtt.Run, summary: dict[str, Any] | None) -> None:
    if wandb_run := run.context.cache.pop(__name__, None):
        wandb_run.finish(summary)


def chosen_mode(settings: WandbSettings) -> str:
    """Return "online", "offline" or "disabled". Online needs a key, because W&B would otherwise prompt for one."""
    from_environment = os.environ.get("WANDB_MODE") if settings.mode == "auto" else None
    mode = {"dryrun": "offline"}.get(from_environment or "", from_environment) or settings.mode
    if mode in ("offline", "disabled"):
        return mode
    return "online" if _logged_in() else "offline"


class WandbRun:
    """One W&B run for one job. A resumed job goes on in the same one."""

    def __init__(self, run: mtt.Run, settings: WandbSettings, mode: str) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        self._folder = run.folder
        try:
            self._run = self._open(run, settings, mode)
        except Exception as error:
            if mode == "offline":
                raise
            mtt.log.warning(f"W&B could not be reached ({error}), so this run is logged offline.")
            self._run = self._open(run, settings, "offline")
        # W&B drops values whose own step counter goes back, as it does after a resume; so steps are a metric.
        self._run.define_metric("steps")
        self._run.define_metric("*", step_metric="steps")
        if self._run.offline:
            folder = shlex.quote(str(Path(self._run.dir).parent))
            mtt.log.info(f"W&B is offline. To upload this run, log in and run: wandb sync {folder}")
            # A kill can take W&B's unwritten log with it, so the log of a resumed run starts with the whole history.
            if run.resuming and (history := run.folder / "metrics.jsonl").exists():
                for line in history.read_text(encoding="utf-8").splitlines():
                    self.log(json.loads(line))
        else:
            mtt.log.info(f"W&B: {self._run.url}")

    def log(self, metrics: dict[str, Any]) -> None:
        self._run.log({key: value for key, value in metrics.items() if value is not None})

    def finish(self, summary: dict[str, Any] | None) -> None:
        import wandb

        try:
            if summary is not None:
                self._run.summary.update(_flat(summary))
            figures = sorted(self._folder.glob("figures/*.png"))
            if figures:
                self._run.log({f"figures/{path.stem}": wandb.Image(str(path)) for path in figures})
            for name in FILES:
                # A copy, since W&B would only link to it and the run's folder may move before an offline run is synced.
                if (self._folder / name).exists():
                    shutil.copyfile(self._folder / name, Path(self._run.dir, name))
                    self._run.save(str(Path(self._run.dir, name)), base_path=self._run.dir, policy="end", glob=False)
        finally:
            self._run.finish(exit_code=int(summary is None))

    def _open(self, run: mtt.Run, settings: WandbSettings, mode: Any) -> Any:
        import wandb

        id_file = run.folder / "wandb" / "run_id"
        id_file.parent.mkdir(exist_ok=True)
        if not (run.resuming and id_file.exists()):
            id_file.write_text(uuid.uuid4().hex[:12])
        name, group = run.folder.name, None
        if run.sweep is not None:
            # The digest keeps apart two sweeps whose folders have the same name.
            group = f"{run.sweep.name}-{hashlib.sha256(os.fsencode(run.sweep)).hexdigest()[:6]}"
            name = f"{run.sweep.name}/{name}"
        return wandb.init(
            id=id_file.read_text(),
            resume="allow" if mode == "online" else None,
            reinit="create_new",
            mode=mode,
            dir=run.folder,
            project=settings.project,
            entity=settings.entity,
            group=group if settings.group is None else str(settings.group),
            name=name if settings.name is None else str(settings.name),
            job_type=run.config["mode"]["name"],
            tags=[*settings.tags, *(["simulated"] if run.simulated else [])],
            config=run.config,
            settings=wandb.Settings(silent=True, console="off", init_timeout=START_TIMEOUT_S, x_disable_stats=True),
        )


def _settings(run: mtt.Run) -> WandbSettings:
    return mtt.configure(WandbSettings, run.config["wandb"], "wandb")


def _logged_in() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    try:
        logins = netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False
    server = os.environ.get("WANDB_BASE_URL", "api.wandb.ai").split("://")[-1].rstrip("/")
    return server in logins


def _flat(summary: dict[str, Any]) -> dict[str, Any]:
    """Return the summary under the names that metrics use, such as "eval/hit_rate". Long lists stay in the file."""
    flat: dict[str, Any] = {}
    for key, value in summary.items():
        if isinstance(value, dict):
            flat |= {f"{key}/{inner}": item for inner, item in _flat(value).items()}
        elif not isinstance(value, list):
            flat[key] = value
    return flat
