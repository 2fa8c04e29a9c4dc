"""What arms of other shapes than the paper's learn with default settings. All are simulated.

    python -m tests.benchmarks.own_arm example rail fitted --out runs/own_arm
    python -m tests.benchmarks.own_arm arm26 --model mujoco/model/tendon_arm/arm26.xml --out runs/own_arm
    python -m tests.benchmarks.own_arm myoarm --model myosuite/simhive/myo_sim/arm/myoarm.xml --out runs/own_arm

`fitted` is experiment=new_arm on the example, whose simulator gets a copy of the model without actuators or tendons.
A public model gets a racket's site, and stands where mtt advises. Finished runs in --out are used again, and further
KEY=VALUE arguments go to every run.
"""

import argparse
from pathlib import Path

import mujoco

import mtt
from mtt_plugins.robots.mjcf.model_file import EXAMPLE

RAIL = Path(__file__).parents[1] / "helpers" / "rail_arm.xml"


def with_racket(source, target, geom, position, normal):
    """Save the model with a site in the body of that geom, and return the override that selects it."""
    spec = mujoco.MjSpec.from_file(str(source))
    site = spec.geom(geom).parent.add_site(name="racket", pos=position)
    site.alt.type, site.alt.zaxis = mujoco.mjtOrientation.mjORIENTATION_ZAXIS, normal
    spec.encode(str(target), spec.compile())
    return f"robot.path={target}"


def fitted(_, out):
    spec = mujoco.MjSpec.from_file(str(EXAMPLE))
    for part in [*spec.actuators, *spec.tendons]:
        spec.delete(part)
    (out / "geometry.xml").write_text(spec.to_xml(), encoding="utf-8")
    return ["experiment=new_arm", "mode.robot_minutes=10", f"mode.simulator.path={out}/geometry.xml"]


def arm26(model, out):
    """It moves in a level plane, so only a blade that leans back can lift the ball."""
    path = with_racket(model, out / "arm26.mjz", "forearm", [0.55, 0, 0], [0, 1, 0.3])
    return [path, "scene.shoulder=[0.68,-2.13,0.53]", "scene.contact_ahead=0.6"]


def myoarm(model, out):
    path = with_racket(model, out / "myoarm.mjz", "capitate", [0, -0.15, 0], [0, 0, 1])
    return [path, "scene.shoulder=[0.54,-1.88,-0.17]"]


PUBLIC = {"arm26": arm26, "myoarm": myoarm}
ARMS = {"example": lambda *_: [], "rail": lambda *_: [f"robot.path={RAIL}"], "fitted": fitted, **PUBLIC}


def measure(folder, overrides):
    """Return a row's cells. The speed is that of training, with the learner's updates."""
    if not (folder / "summary.json").exists():
        mtt.run_experiment(["robot=mjcf", *overrides, "wandb.mode=disabled", f"hydra.run.dir={folder}"])
    run = mtt.load_run(folder)
    rates, first, last = run.summary["eval"], run.metrics[0], run.metrics[-1]
    steps = "simulator/steps" if "rounds" in run.summary else "steps"
    speed = (last[steps] - first[steps]) / (last["wall_seconds"] - first["wall_seconds"])
    error = "-" if rates["landing_error_m"] is None else f"{rates['landing_error_m']:.3f}"
    shares = [f"{rates[name]:.1%}" for name in ("hit_rate", "return_rate")]
    return *shares, error, run.config["threads"], f"{speed:,.0f}", f"{run.summary['wall_seconds']:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("arms", nargs="+", choices=ARMS)
    parser.add_argument("--model", type=mtt.absolute_path, help="the file of a public model")
    parser.add_argument("--out", type=mtt.absolute_path, required=True)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    arguments, overrides = parser.parse_known_args()
    if arguments.model is None and PUBLIC.keys() & set(arguments.arms):
        parser.error("mtt ships no public model. Give its file as --model.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows = []
    for arm in arguments.arms:
        chosen = [*ARMS[arm](arguments.model, arguments.out), *overrides]
        for seed in arguments.seeds:
            rows.append((arm, seed, *measure(arguments.out / f"{arm}_{seed}", [*chosen, f"seed={seed}"])))
    print("\nSimulated; throws not trained on\n")
    print("| Arm | Seed | Hit | Returned | Landing error, m | Cores | Steps a second | Seconds |")
    print("|---" * 8 + "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|")


if __name__ == "__main__":
    main()
