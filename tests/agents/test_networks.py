import copy

import numpy as np
import pytest
import torch

import mtt
from mtt_plugins.agents import states
from mtt_plugins.agents.networks import History, Normaliser, Recurrent, mlp
from mtt_plugins.agents.optimisers import Optimiser, hidden_matrices
from tests.compatibility.archives import unpacked


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="this torch has no Muon to compare with")
def test_muon_follows_torchs_on_hidden_weights_and_leaves_the_rest_to_adam():
    torch.manual_seed(0)
    ours, inputs = mlp([12, 16, 16, 16, 3], "tanh", 1.0), torch.randn(5, 200, 12)
    theirs, start = copy.deepcopy(ours), copy.deepcopy(ours)
    optimiser, hidden = (
        Optimiser(ours, muon=hidden_matrices(ours), weight_decay=0.9),
        [theirs[index].weight for index in (0, 2, 4)],
    )
    muon = torch.optim.Muon(hidden, 1e-3, weight_decay=0.9, momentum=0.9, adjust_lr_fn="match_rms_adamw")
    adam = torch.optim.Adam([weights for weights in theirs.parameters() if weights not in set(hidden)], 1e-3)
    for batch in inputs:
        optimiser.step((ours(batch) - batch[:, :3]).square().mean(), 1e-3)
        theirs.zero_grad()
        (theirs(batch) - batch[:, :3]).square().mean().backward()
        muon.step()
        adam.step()
    for own, other, first in zip(ours.parameters(), theirs.parameters(), start.parameters(), strict=True):
        assert (own - other).norm() < 0.1 * (other - first).norm()  # torch's rounds to bfloat16


def test_the_weights_are_left_alone_if_a_gradient_is_not_finite():
    network = mlp([2, 4, 1], "relu", 1.0)
    before = states.copied(network.state_dict())
    with pytest.raises(mtt.MttError, match="not finite"):
        Optimiser(network).step(network(torch.full((1, 2), torch.inf)).sum(), 1e-3, 0.5)
    torch.testing.assert_close(network.state_dict(), before)


def test_normaliser_merges_batches_into_the_statistics_of_all():
    rows, normaliser = np.random.default_rng(0).normal([1.0, -50.0, 3.0], [2.0, 0.1, 0.0], (300, 3)), Normaliser(3)
    for part in np.split(rows, [1, 100]):
        normaliser.update(part)
    np.testing.assert_allclose(normaliser.mean, rows.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(normaliser.std, [*rows.std(axis=0)[:2], 1e-3], rtol=1e-5)
    assert normaliser(torch.tensor([[1.0, -50.0, 4.0]]))[0, 2] == 10.0


def test_a_history_shows_the_last_observations_oldest_first():
    history = History(lambda observations, state: (observations, state), 0, inputs=1, length=3)
    shown, state = history(torch.arange(1.0, 5.0).reshape(4, 1, 1), torch.zeros(1, 2))
    assert shown[:, 0].tolist() == [[0, 0, 1], [0, 1, 2], [1, 2, 3], [2, 3, 4]] and state.tolist() == [[3, 4]]


def test_a_sequence_at_once_equals_its_steps_one_by_one():
    network = History(Recurrent(6, 2, [8], "relu", 5), 5, inputs=3, length=2)
    observations, state = torch.randn(7, 4, 3), torch.zeros(4, network.state_size)
    together, last = network(observations, state)
    for step, expected in zip(observations, together, strict=True):
        means, state = network(step[None], state)
        torch.testing.assert_close(means[0], expected)
    torch.testing.assert_close(state, last)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return unpacked("second_release", tmp_path_factory.mktemp("released"))


@pytest.mark.parametrize(
    ("run", "key", "off_policy"), [("stopped", "optimiser", False), ("his", "policy_optimiser", True)]
)
def test_a_released_checkpoint_keeps_its_optimisers_moments(released, run, key, off_policy):
    context = mtt.Context(mtt.load_config({"resume": released / run}))
    old, agent = mtt.load_checkpoint(released / run, context)["agent"], context.build("agent")
    agent.load_state_dict(old)
    now, prefix = agent.state_dict()[key], "" if off_policy else "policy.network.layers."
    (inputs, hidden, *_), (first, second) = old["policy"]["sizes"], old[key]["moments"][0]
    weight = now["adam"]["0.weight"]["exp_avg"] if off_policy else now["muon"][f"{prefix}0.weight"]["momentum"]
    assert weight.abs().max() > 0 and torch.equal(weight.T.flatten(), first[: inputs * hidden])
    bias = now["adam"][f"{prefix}0.bias"]
    assert torch.equal(bias["exp_avg_sq"], second[inputs * hidden :][:hidden])
    assert bias["step"] == old[key]["steps"] > 0
