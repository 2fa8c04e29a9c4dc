"""Checks of agents."""

import copy

import numpy as np

from mtt.conformance.bench import (
    ROWS,
    STROKE_STEPS,
    Bench,
    built,
    checked,
    close,
    require,
    through_a_checkpoint,
    unchanged,
)
from mtt.interfaces import Agent, Floats
from mtt.play.loop import StrokeLoop
from mtt.play.policy import Actor
from mtt.play.training import play_step
from mtt.plugging.context import Context
from mtt.runs.checkpoint import restore_generators


def check_agent(bench: Bench) -> None:
    size, muscles = bench.context().observation_size, bench.context().num_muscles
    probe = np.random.default_rng(0).normal(size=(ROWS, size)).astype(np.float32)

    def act(agent: Agent, observation: Floats, actor: Actor | None = None) -> Floats:
        """Play the first step of new episodes."""
        actions = unchanged(actor or Actor(agent), observation, np.ones(len(observation), dtype=np.bool_))
        return checked("the actions", actions, (len(observation), muscles))

    def trained() -> tuple[Agent, Context]:
        loop = StrokeLoop(bench.context())
        require(bench.stand_in or not loop.robot.realtime, "it must be checked on a simulated arm, or a stand-in")
        agent = built(loop.context, "agent", Agent)
        loop.serve(agent)
        act(agent, probe)
        with loop:
            for step in range(1, STROKE_STEPS + 1):
                transition, strokes = play_step(loop, agent)
                agent.record(transition)
                if strokes is not None and loop.robot.realtime:
                    loop.rest(strokes)
                if agent.ready() or step == STROKE_STEPS:
                    metrics = agent.learn((step - 1) / STROKE_STEPS)
                    require(isinstance(metrics, dict), "learn must return a dict of metrics")
                    require(np.isfinite(list(metrics.values())).all(), "the metrics must be finite numbers")
        return agent, loop.context

    agent, context = trained()
    saved = through_a_checkpoint(context, agent)
    actions = act(agent, probe)
    require(close(act(trained()[0], probe), actions), "one seed must give one result; draw from context.rng")
    for method in ("load_state_dict", "load_policy"):
        # Another seed, so that weights which were never loaded cannot pass for the saved ones.
        fresh = bench.context(config={**context.config, "seed": context.seed + 1}, num_arms=context.num_arms)
        twin = fresh.build("agent")
        getattr(twin, method)(copy.deepcopy(saved["plugin"]))
        restore_generators(fresh, saved)
        require(close(act(twin, probe), actions), f"after {method}, it must act as the saved agent did")
    act(agent, probe[:1])
    if agent.episode_state is not None:
        actor = Actor(agent)
        act(agent, -probe, actor)
        state, before = actor.episode_state, copy.deepcopy(actor.episode_state)
        require(close(act(agent, probe, actor), actions), "begin must clear the episode_state of the marked arms")
        require(close(state, before), "it must replace its episode_state, and never write into it")
    if (policy := agent.mlp_policy()) is not None:
        require(close(policy(probe), actions, 1e-4), "mlp_policy must describe what act does")
