# mypy: disable-error-code="empty-body"
"""The hooks of mtt. A plugin is a module with an entry point in the group "mtt" and functions marked `@mtt.hookimpl`.

The hooks that return factories are called once, at start-up; two plugins offering one name is an error.
`<kind>.name` in the config picks a factory, which gets the other `<kind>` keys as keyword arguments, checked against
its annotations. A factory with a parameter named `context` also gets an `mtt.Context`.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import pluggy

hookspec = pluggy.HookspecMarker("mtt")
hookimpl = pluggy.HookimplMarker("mtt")

Factories: TypeAlias = dict[str, Callable[..., Any]]
Run: TypeAlias = Any  # an `mtt.Run`, which is itself built on these hooks
Command: TypeAlias = Any  # an `mtt.Command`, likewise


@hookspec
def mtt_robots() -> Factories:
    """Offer factories of `mtt.Robot`, keyed by `robot.name`."""


@hookspec
def mtt_ball_sources() -> Factories:
    """Offer factories of `mtt.BallSource`, keyed by `ball_source.name`.

    When `context.purpose` is "holdout", sample only throws that "train" does not, where that can be done.
    Outside "train", play throws in turn and unchanged.
    """


@hookspec
def mtt_rebound_models() -> Factories:
    """Offer factories of `mtt.ReboundModel`, keyed by `rebound.name`. One without spin sets `gives_spin = False`."""


@hookspec
def mtt_rewards() -> Factories:
    """Offer factories of `mtt.Reward`, keyed by `reward.name`.

    A hit has a NaN landing point under a ball source that simulates no flight. A reward that copes with that sets
    the attribute `needs_landing = False`; under such a source, any other is replaced by the reward named "hit".
    One that reads `Outcome.struck_spin` sets `needs_spin = True`, and is refused beside a rebound that gives none.
    """


@hookspec
def mtt_tasks() -> Factories:
    """Offer factories of `mtt.Task`, keyed by `task.name`.

    Every task also has the keys `default_steps`, `max_steps`, `reward_scale`, `caution` and `fault_cost`, and may
    set `default_final_log_std`. No factory gets those.
    """


@hookspec
def mtt_agents() -> Factories:
    """Offer factories of `mtt.Agent`, keyed by `agent.name`. Draw all randomness from `context.rng`."""


@hookspec
def mtt_networks() -> Factories:
    """Offer factories of a `torch.nn.Module` for PPO's policy, keyed by `agent.network`.

    A factory takes those that it names of `inputs`, `outputs`, `context`, and the agent's `hidden`, `activation` and
    `memory_size`. The module has the attribute `state_size`, S, which is 0 without memory. It maps (T, N, inputs)
    normalised observations and the (N, S) state before them to (T, N, outputs) mean actions and the state after.
    An episode begins with a state of zeros.
    """


@hookspec
def mtt_costs() -> Factories:
    """Offer factories of `mtt.Cost`, keyed by a name in the config's `costs`. Each takes its `weight` from there.

    Costs steer the learner. They apply in training alone, to real and virtual steps, and are no part of any score.
    """


@hookspec
def mtt_modes() -> Factories:
    """Offer factories of `mtt.Mode`, keyed by `mode.name`."""


@hookspec
def mtt_throw_readers() -> Factories:
    """Offer factories of `mtt.ThrowReader`, keyed by the name of a file format. They take no settings."""


@hookspec
def mtt_observation_parts() -> Factories:
    """Offer factories of `mtt.ObservationPart`, keyed by the name that `observation` lists. They take the context.

    `critic_observation` lists the same names, and those of `mtt.SimulatorPart`s.
    """


@hookspec
def mtt_config_packages() -> list[str]:
    """Name importable packages that hold Hydra config groups (`reward/mine.yaml`), each with an `__init__.py`.

    A plugin without a config file can still be chosen by name; its keys are then its factory's defaults.
    """


@hookspec
def mtt_command(command: Command) -> AbstractContextManager[Any] | None:
    """Return something to enter before Hydra gets the command line, and to leave after it. It may change `command`."""


@hookspec(firstresult=True)
def mtt_sweep_job(command: Command, composed: Any) -> bool | None:
    """Carry out one job of a Hydra multirun, in the launcher's process, and return True; None leaves it to the core.

    `command` holds the job's overrides, and `composed` the `DictConfig` that Hydra made of them.
    """


@hookspec
def mtt_run_services(run: Run) -> AbstractContextManager[Any] | None:
    """Return something to enter before the mode is built and to leave after it, such as a helper process."""


@hookspec
def mtt_idle_keys(run: Run) -> dict[str, str]:
    """Give the config keys that cannot act in this run, each with the reason. mtt warns of those that were typed.

    A key stands for all below it, and may hold `*`: `{"robot.randomise": "it applies to training only"}`.
    """


@hookspec
def mtt_run_started(run: Run) -> None:
    """The input has passed its checks, and `config.yaml` is written.

    This and the next two hooks only observe: an exception in them is reported, and the run goes on.
    """


@hookspec
def mtt_metrics(run: Run, metrics: dict[str, Any]) -> None:
    """A line was added to `metrics.jsonl`; `metrics["steps"]` is its x value. Never called during a real stroke."""


@hookspec
def mtt_run_finished(run: Run, summary: dict[str, Any] | None) -> None:
    """A started run is over, whatever the cause. `summary` is None if it failed or was stopped.

    An observer that adds files to the folder goes first with `@hookimpl(tryfirst=True)`, so that others see them.
    """


@hookspec
def mtt_step_watcher(loop: Any) -> Callable[[Any], None] | None:
    """An `mtt.StrokeLoop` was built. Return a function to call after each of its steps, or None, which costs nothing.

    The function gets the step's `mtt.Outcome` or None, and may read the loop's `arm`, `ball`, `targets` and `serials`.
    It runs within the control step, so it must never wait. If it raises, it is dropped and the run goes on.
    """


@hookspec(firstresult=True)
def mtt_painter(loop: Any, index: int) -> Callable[[Any], Any] | None:
    """Return a function that paints one arm of an `mtt.StrokeLoop` as it is now, for Gymnasium's `render`.

    The function gets the last step's `mtt.Outcome` or None, and returns (height, width, 3) RGB bytes.
    """
