"""The default recipes still learn. The budgets are short, and still set learning well apart from none."""

import mtt
from tests.conftest import QUIET


def figures(folder, *overrides):
    return mtt.run_experiment([*overrides, *QUIET, "eval.episodes=128", f"hydra.run.dir={folder}"]).summary["eval"]


def test_the_default_recipe_learns_to_return_on_the_twin(tmp_path):
    assert figures(tmp_path, "steps=1_600_000")["return_rate"] > 0.5  # about 0.9; untrained, 0


def test_the_serve_is_learned(tmp_path):
    assert figures(tmp_path, "task=serve", "steps=800_000")["legal_rate"] > 0.15  # about 0.5; untrained, 0
