"""An arm of any shape, from a lab's own table to a robot that plays."""

import csv
import shutil

import numpy as np
import pytest
import torch
import yaml

import mtt
from mtt import conformance
from mtt_plugins.robots.learned.dynamics import STAGES, advance_lags
from mtt_plugins.robots.learned.ensemble import Ensemble
from mtt_plugins.tools.identify.any_shape import _lagged
from mtt_plugins.tools.record.exploring import explore
from tests.conftest import QUICK, QUIET
from tests.helpers.odd_arms import Slides

COLUMNS = "mode.columns={time_s:clock,angles_deg:[hip,knee],desired:[valve_a,valve_b,valve_c],pressure_range:[0,6]}"
SMALL = ["mode.fit.members=2", "mode.fit.updates=8", *QUIET]
PULLS = np.array([[30.0, 10.0], [-20.0, 25.0], [5.0, -30.0]])  # degrees at full pressure; each muscle moves both joints
GEOMETRY = """<mujoco><worldbody><body><joint axis="0 0 1"/><geom size="0.05"/>
<body pos="0.4 0 0"><joint axis="0 1 0"/><geom size="0.05"/><site name="racket" pos="0.3 0 0" zaxis="0 1 0"/></body>
</body></worldbody></mujoco>"""


def write_trials(path, count, seed):
    """A damped linear leg, at about 40 Hz. Return its angles, rad."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(count):
        commands = np.repeat([np.full(3, 0.5), *rng.random((5, 3))], 12, axis=0)
        angles, clock = commands[0] @ PULLS + [90, 0], 0.0
        for row, command in enumerate(commands):
            gap = rng.uniform(0.02, 0.03) * (row > 0)
            angles = angles + (1 - np.exp(-gap / 0.15)) * (command @ PULLS + [90, 0] - angles)
            rows.append([clock := clock + gap, *angles, *(6 * command)])
    np.savetxt(path, rows, "%.5f", ",", header="Clock (s),Hip [deg],Knee [deg],Valve A,Valve B,Valve C", comments="")
    return np.radians(rows)[:, 1:3]


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leg")
    write_trials(folder / "leg.csv", 30, 0)
    (folder / "leg.xml").write_text(GEOMETRY)
    overrides = ["mode=identify", f"mode.logs={folder}/leg.csv", COLUMNS, *SMALL, "mode.fit.updates=200"]
    return mtt.run_experiment([*overrides, "mode.use_all=false", f"hydra.run.dir={folder}/fit"])


def fitted_settings(fit):
    settings = yaml.safe_load((fit.folder / "conf" / "robot" / "fitted.yaml").read_text())
    del settings["defaults"]
    randomise = {"spread": 0.1, "delay_s": 0.02, "disturbance": 0.05}
    given = {"networks": str(fit.folder / "conf" / "robot" / "fitted.npz"), "path": str(fit.folder.parent / "leg.xml")}
    return settings | given | {"num_arms": 6, "default_gain": 0.3, "randomise": randomise}


def test_the_fit_predicts_each_row_of_new_trials(fit, tmp_path):
    truth = write_trials(tmp_path / "new.csv", 4, 1)
    shutil.copytree(fit.folder / "conf", tmp_path / "moved")
    command = [f"hydra.searchpath=[file://{tmp_path}/moved]", "robot=fitted", "mode=validate", COLUMNS]
    mtt.run_experiment([*command, f"mode.logs={tmp_path}/new.csv", *QUIET, f"hydra.run.dir={tmp_path}/out"])
    header, *rows = csv.reader((tmp_path / "out" / "predictions.csv").read_text().splitlines())
    assert header == ["log", "row", "q1_rad", "q2_rad"]
    assert [(row[0], int(row[1])) for row in rows] == [("new.csv", row) for row in range(len(truth))]
    error = np.degrees(np.sqrt(np.square(np.array(rows)[:, 2:].astype(float) - truth).mean()))
    assert error < 1.0 < 6.0 < fit.summary["arm"]["unfitted_open_loop_error"]["angle_deg"]
    assert fit.summary["arm"]["warnings"] == [] and fit.summary["arm"]["open_loop_error"]["racket_m"] is None


def test_the_fitted_robot_scatters_resumes_and_knows_how_far_its_data_reach(fit):
    pytest.importorskip("mujoco")
    context = mtt.Context(mtt.load_config([]) | {"robot": fitted_settings(fit)})
    arm, everyone = context.build("robot"), np.arange(6)
    start = arm.reset(everyone).copy()
    np.testing.assert_allclose(np.degrees(start.angles), np.tile([97.5, 2.5], (6, 1)), atol=0.01)
    hip, knee = start.angles[0]
    reach = 0.4 + 0.3 * np.cos(knee)
    centre = np.add(context.scene.shoulder, [reach * np.cos(hip), reach * np.sin(hip), -0.3 * np.sin(knee)])
    np.testing.assert_allclose(start.racket_path[0, -1], centre, atol=1e-5)
    assert arm.doubt().max() < 0.1

    saved, streams = arm.state_dict(), context.generators["train/robot"].bit_generator.state
    ends = []
    for _ in range(2):
        arm.load_state_dict(saved)
        context.generators["train/robot"].bit_generator.state = streams
        ends.append([arm.step(np.full((6, 3), 0.7)).angles.copy() for _ in range(20)][-1])
    np.testing.assert_array_equal(*ends)
    assert np.degrees(ends[0].std(axis=0)).min() > 0.1

    arm.place(start.angles + 1.0, start.speeds, start.pressures, start.desired)
    assert arm.doubt().min() > 0.9


def test_the_fitted_robot_keeps_the_contract_of_a_robot(fit):
    pytest.importorskip("mujoco")
    settings = {key: value for key, value in (fitted_settings(fit) | {"site": "racket"}).items() if key != "name"}
    flow = {key: yaml.safe_dump([value], default_flow_style=True, width=9999)[1:-2] for key, value in settings.items()}
    conformance.check("robot", "learned", [f"++robot.{key}={value}" for key, value in flow.items()])


def test_the_robot_steps_the_lags_that_the_fit_filters():
    commands, stages = np.random.default_rng(0).random((30, 2)), np.zeros((1, STAGES, 2))
    stages[:] = commands[0]
    stepped = [advance_lags(stages, command) or stages[0].copy() for command in commands]
    np.testing.assert_allclose(stepped, _lagged(commands), atol=1e-12)


def test_each_arm_of_a_batch_moves_as_its_own_member(fit):
    context = mtt.Context(mtt.load_config(["mode=validate"]) | {"robot": fitted_settings(fit) | {"path": None}}, "eval")
    arm, members = context.build("robot"), np.array([1, 0, 0, 1, 1, 1])
    angles, half = np.radians([90, 0]) + 0.02 * np.arange(6)[:, None], np.full((6, 3), 0.5)
    arm.hold_member(members)
    arm.place(angles, np.ones((6, 2)), half, half)
    dynamics = Ensemble.load(fit.folder / "conf" / "robot" / "fitted.npz").dynamics().requires_grad_(False)
    state = torch.tensor(np.hstack([angles, np.ones((6, 2))]), dtype=torch.float32).expand(2, 6, 4)
    stages = (0.5 * (1 - dynamics.empty_at_start.numpy())).repeat(STAGES, axis=1)
    advance_lags(stages, half[:2])
    wanted = dynamics(state, torch.tensor(stages)[None, :, None].expand(1, 2, 6, STAGES, 3))[0, members, range(6)]
    np.testing.assert_allclose(arm.step(half).speeds, wanted[:, 2:], atol=1e-5)


def test_with_a_geometry_logs_give_a_policy_whose_run_stands_alone(fit, tmp_path):
    pytest.importorskip("mujoco")
    shutil.copy(fit.folder.parent / "leg.xml", tmp_path)
    overrides = ["experiment=from_logs", f"mode.logs={fit.folder.parent}/leg.csv", COLUMNS, *SMALL, *QUICK]
    with pytest.raises(mtt.ConfigError, match=r"Add mode\.simulator\.path=FILE"):
        mtt.run_experiment([*overrides, f"hydra.run.dir={tmp_path}/no"])
    result = mtt.run_experiment(
        [*overrides, "robot=mjcf", f"robot.path={tmp_path}/leg.xml", f"hydra.run.dir={tmp_path}/a"]
    )
    assert result.summary["robot"] == "learned" and "steps_rate" in result.summary["beyond_data"]
    (tmp_path / "leg.xml").unlink()
    shutil.rmtree(tmp_path / "a" / "conf")
    (tmp_path / "a").rename(tmp_path / "b")
    assert mtt.run_experiment([f"resume={tmp_path}/b", "steps=6144"]).summary["steps"] == 6144


@pytest.mark.long
def test_new_arm_learns_on_five_joints_and_resumes(tmp_path):
    pytest.importorskip("mujoco")
    small = ["mode.robot_minutes=0.4", "mode.exploring_share=0.5", "mode.rounds=1", "mode.simulator.num_arms=16"]
    mtt.run_experiment(["experiment=new_arm", "robot=mjcf", *SMALL, *QUICK, *small, f"hydra.run.dir={tmp_path}"])
    result = mtt.run_experiment([f"resume={tmp_path}", "mode.rounds=2", "mode.robot_minutes=0.6", "steps=8192"])
    assert len(result.summary["rounds"]) == 3 and result.summary["robot"] == "mjcf"
    assert Ensemble.load(tmp_path / "conf" / "robot" / "fitted.npz").dynamics().sensors


def test_an_arm_that_starts_far_from_zero_is_explored():
    class Bent(Slides):
        def _state(self):
            state = super()._state()
            state.angles += np.radians(100.0)
            return state

    (log,) = explore(Bent(3, 6, num_arms=1), np.random.default_rng(0), 1, first=10)
    assert np.ptp(log.desired, axis=0).min() > 0.3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start_deg": [0, 0, 0]}, "start_deg has 3 values, but the arm has 2 joints"),
        ({"path": None}, r"Add robot\.path=FILE"),
        ({"networks": __file__}, "cannot be read as a learned arm's networks"),
    ],
)
def test_a_mistake_in_the_fitted_robot_is_named(change, message, fit):
    with pytest.raises(mtt.MttError, match=message):
        mtt.Context(mtt.load_config([]) | {"robot": fitted_settings(fit) | change}).build("robot")
