"""What PPO's options give on the twin (simulated), and PPO beside Stable-Baselines3's on Gymnasium's MuJoCo tasks.

    python -m tests.benchmarks.ppo options --out runs/options [KEY=VALUE ...]
    python -m tests.benchmarks.ppo gymnasium

`options` uses finished runs in --out again. `gymnasium` needs `pip install "gymnasium[mujoco]"`.
"""

import argparse
import itertools
import json
import logging
import time
from pathlib import Path

import gymnasium
import numpy as np
from threadpoolctl import threadpool_limits

import mtt

OPTIONS = {
    "plain": [],
    "gru": ["agent.memory=gru"],
    "history": ["agent.history=4"],
    "critic": ["critic_observation=[true_ball,arm_parameters]"],
}
CONDITIONS = {
    "default": [],
    # `intercept` goes too, since it is worked out from the ball's velocity.
    "hidden_velocities": [
        "observation=[ball_position,joint_angles,pressures,desired_pressures,racket_normal,racket_to_ball]"
    ],
    "varying_delay": ["robot.randomise.delay_s=0.04"],
}
ADDED_DELAYS_S = (0.0, 0.02, 0.04)  # an evaluation draws no delay, so that of training's range is set in turn

ENVIRONMENTS, ENVS, STEPS, EPISODES = ("HalfCheetah-v5", "Reacher-v5"), 16, 1_000_000, 16
SHARED = {"hidden": [64, 64], "activation": "tanh", "batch_steps": 4096, "minibatches": 8, "epochs": 5}
SHARED |= {"learning_rate": 1e-3, "discount": 0.99, "gae_lambda": 0.95, "clip": 0.2, "max_grad_norm": 0.5}
SHARED |= {"initial_log_std": -0.5, "value_weight": 1.0, "reward_scale": 0.05}
AS_THEIRS = {"optimiser": "adam", "overlap": False, "final_log_std": None, "log_std_rate_factor": 1.0}
AS_THEIRS |= {"noise_steps": 1, "critic_hidden": None, "critic_rate_factor": 1.0}


def options(arguments):
    mtt.log.addHandler(logging.NullHandler())
    print("Simulated, on throws not trained on. Each seed: returned, landing error, CPU seconds of the run.")
    for condition, option in itertools.product(arguments.conditions, arguments.options):
        cells = []
        for seed in arguments.seeds:
            folder = arguments.out / f"{condition}_{option}_{seed}"
            returned, error, seconds = measured(
                folder, condition, [*OPTIONS[option], f"seed={seed}", *arguments.overrides]
            )
            cells.append(f"{returned:.1%}, {error:.2f} m, {seconds:.0f} s")
        print(f"{condition:18} {option:8} " + " | ".join(cells), flush=True)


def measured(folder, condition, overrides):
    if not (folder / "measured.json").exists():
        start, quiet = time.process_time(), ["wandb.mode=disabled", "report.enabled=false", "threads=1"]
        run = mtt.run_experiment([*CONDITIONS[condition], *overrides, *quiet, f"hydra.run.dir={folder}"])
        seconds, results = time.process_time() - start, [run.summary["eval"]]
        for added in ADDED_DELAYS_S[1:] if condition == "varying_delay" else ():
            late = {"run": folder, "robot.arm.delay_s": run.config["robot"]["arm"]["delay_s"] + added}
            with mtt.StrokeLoop(mtt.Context(mtt.load_config(late), "holdout")) as loop:
                results.append(mtt.Evaluation(loop).play(run.policy.agent))
        means = [np.mean([each[name] for each in results]) for name in ("return_rate", "landing_error_m")]
        mtt.write_json(folder / "measured.json", [*means, seconds])
    return json.loads((folder / "measured.json").read_text())


def train_mtt(name, seed):
    """Train mtt's PPO through the `Agent` interface alone, and return its mean action as a function."""
    same_step = {"autoreset_mode": gymnasium.vector.AutoresetMode.SAME_STEP}
    envs = gymnasium.make_vec(name, ENVS, "sync", vector_kwargs=same_step)
    (size,), (actions,) = envs.single_observation_space.shape, envs.single_action_space.shape
    settings = {f"agent.{key}": value for key, value in (SHARED | AS_THEIRS).items()}
    context = mtt.Context(mtt.load_config(settings | {"seed": seed, "threads": 1, "observation": ["joint_angles"]}))
    context.adopt_shape(size, actions, name)  # as if it were an arm with a joint for each observed value
    agent, observation, updated_at = context.build("agent"), envs.reset(seed=1000 * seed)[0], 0
    for steps in range(ENVS, STEPS + 1, ENVS):
        action = agent.act(observation, True)
        following, reward, terminated, truncated, info = envs.step(action.clip(-1, 1))
        last = following.copy()
        for index in np.flatnonzero(terminated | truncated):
            last[index] = info["final_obs"][index]
        agent.record(mtt.Transition(observation, action, reward, last, terminated, truncated))
        observation = following
        if agent.ready():
            agent.learn(updated_at / STEPS)
            updated_at = steps
    return lambda observation: agent.act(observation, False)


def train_stable_baselines3(name, seed):
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    torch.set_num_threads(1)

    def make():
        return gymnasium.wrappers.TransformReward(gymnasium.make(name), lambda reward: SHARED["reward_scale"] * reward)

    envs = VecNormalize(DummyVecEnv([make] * ENVS), norm_reward=False)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda left: SHARED["learning_rate"] * max(left, 0.0),
        n_steps=SHARED["batch_steps"] // ENVS,
        batch_size=SHARED["batch_steps"] // SHARED["minibatches"],
        n_epochs=SHARED["epochs"],
        gamma=SHARED["discount"],
        gae_lambda=SHARED["gae_lambda"],
        clip_range=SHARED["clip"],
        vf_coef=SHARED["value_weight"] / 2,  # their value loss lacks the factor of one half
        max_grad_norm=SHARED["max_grad_norm"],
        policy_kwargs={"net_arch": SHARED["hidden"], "log_std_init": SHARED["initial_log_std"]},
        seed=1000 * seed,
    ).learn(STEPS)
    return lambda observation: model.predict(envs.normalize_obs(observation), deterministic=True)[0]


def mean_return(name, policy):
    envs = gymnasium.make_vec(name, EPISODES, "sync")
    observation, returns, running = envs.reset(seed=10**6)[0], np.zeros(EPISODES), np.ones(EPISODES, dtype=bool)
    while running.any():
        observation, reward, terminated, truncated, _ = envs.step(policy(observation).clip(-1, 1))
        returns += running * reward
        running &= ~(terminated | truncated)
    return returns.mean()


def on_gymnasium(arguments):
    print(f"The mean return of {EPISODES} episodes with the mean action, after {STEPS:,} steps.")
    for name, seed in itertools.product(arguments.environments, arguments.seeds):
        for library, train in (("mtt", train_mtt), ("Stable-Baselines3", train_stable_baselines3)):
            start = time.process_time()
            with threadpool_limits(1):
                result = mean_return(name, train(name, seed))
            print(
                f"{name:15} seed {seed} {library:18} {result:8.2f}  {time.process_time() - start:.0f} CPU s", flush=True
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=("options", "gymnasium"))
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--out", type=Path, default=Path("runs/options"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    for name, choices in (("options", OPTIONS), ("conditions", CONDITIONS), ("environments", ENVIRONMENTS)):
        parser.add_argument(f"--{name}", nargs="+", choices=list(choices), default=list(choices))
    arguments = parser.parse_intermixed_args()
    (options if arguments.study == "options" else on_gymnasium)(arguments)


if __name__ == "__main__":
    main()
