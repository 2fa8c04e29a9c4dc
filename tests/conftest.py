import functools
import gc
import io
import os
import pickle
import signal
from pathlib import Path

import pytest
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

import mtt

# No test may reach the network, whoever is logged in on this machine.
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", WANDB_BASE_URL="http://127.0.0.1:9")
os.environ.pop("WANDB_API_KEY", None)
# A shell starts a job in the background with Ctrl-C ignored, and tests of stopping would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(50_000)  # as the command line does

QUIET = ["wandb.mode=disabled", "report.enabled=false"]
QUICK = ["steps=4096", "robot.num_arms=16", "agent.batch_steps=2048", "eval.episodes=16", *QUIET]
QUICK_FOLDERS = ("ball_sources", "devices", "physics", "rebounds", "recordings", "rewards")


def pytest_collection_modifyitems(items):
    """Workers take whole files in this order. With short ones last, they finish together."""
    items.sort(key=lambda item: (item.path.parent.name in QUICK_FOLDERS, "tools" not in item.path.parts))


@pytest.fixture(scope="session", autouse=True)
def generate_each_launchers_throws_once():
    """Hundreds of runs ask for the same throws, and the default thousand take a second. Each run gets its own copy."""
    from mtt_plugins.recordings import loading

    generate, made = loading.generate, {}

    def cached(launcher, scene, physics):
        if (key := (repr(launcher), scene, physics.tobytes())) not in made:
            made[key] = pickle.dumps(generate(launcher, scene, physics))
        return pickle.loads(made[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "generate", cached)
        yield


@pytest.fixture(scope="session", autouse=True)
def parse_each_config_once():
    """The tests compose thousands of configs, and parsing the same texts again takes a third of that time."""
    load = OmegaConf.load
    parsed = functools.cache(lambda text: pickle.dumps(load(io.StringIO(text))))

    def cached(file):
        return pickle.loads(parsed(file.read())) if isinstance(file, io.TextIOBase) else load(file)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OmegaConf, "load", staticmethod(cached))
        yield


@pytest.fixture(autouse=True)
def forget_the_launch_directory():
    """After a sweep in this process, Hydra would resolve later tests' relative paths against the sweep's."""
    yield
    HydraConfig.instance().cfg = None


@pytest.fixture(scope="session")
def lab_data():
    """The folder of the lab's public recordings."""
    if not os.environ.get("MTT_LAB_DATA"):
        pytest.skip("MTT_LAB_DATA does not name a folder with the lab's recordings")
    return Path(os.environ["MTT_LAB_DATA"])


@pytest.fixture(scope="session")
def quick_run(tmp_path_factory):
    """A finished training run with a tiny budget. Tests share it, so copy it before changing anything."""
    folder = tmp_path_factory.mktemp("quick") / "run"
    return mtt.run_experiment([*QUICK, "report.enabled=true", f"hydra.run.dir={folder}"])
