import copy

import numpy as np
import pytest
import torch

from mtt import MttError
from mtt_plugins.agents.networks.mlp import Mlp, count_weights
from mtt_plugins.agents.networks.normaliser import Normaliser
from mtt_plugins.agents.networks.optimiser import FIRST_DECAY, Optimiser
from mtt_plugins.agents.networks.plan import Plan


@pytest.mark.parametrize("seed", range(60))
def test_product_equals_numpys_for_any_shape_and_stride(seed):
    rng = np.random.default_rng(seed)
    height, depth = rng.integers(1, 70), rng.integers(1, 300)
    width = rng.choice([1, 7, 8, 10, 24, 64, 77, 200])
    left = rng.standard_normal((depth, height) if seed % 2 else (height, depth), dtype=np.float32)
    left = left.T if seed % 2 else left
    right, bias = rng.standard_normal((depth, width), dtype=np.float32), rng.standard_normal(width, dtype=np.float32)
    guarded, plan = np.full((height + 2, width + 2), 7.0, dtype=np.float32), Plan()
    plan.product(left, right, guarded[1:-1, 1:-1], bias if seed % 3 else None, relu=seed % 5 == 0)
    plan()
    expected = left.astype(float) @ right + (bias if seed % 3 else 0.0)
    expected = np.maximum(expected, 0) if seed % 5 == 0 else expected
    np.testing.assert_allclose(guarded, np.pad(expected, 1, constant_values=7.0), atol=2e-4)


def test_a_plan_refuses_arrays_that_it_would_misread():
    left, right, out = (np.zeros(shape, dtype=np.float32) for shape in ((4, 5), (5, 8), (4, 8)))
    for arrays in ((left, right[:4], out), (left, right.astype(float), out), (left, np.asfortranarray(right), out)):
        with pytest.raises(ValueError, match=r"shapes|float32"):
            Plan().product(*arrays)


def test_tanh_is_as_exact_as_float32():
    values = np.concatenate([np.linspace(-12, 12, 9999), [1e-20, -np.inf, 1e30, np.nan]]).astype(np.float32)[None]
    expected, plan = np.tanh(values.astype(float)), Plan()
    plan.tanh(values)
    plan()
    np.testing.assert_allclose(values, expected, rtol=1e-6)


def test_a_copy_of_a_network_has_weights_of_its_own():
    network = Mlp([3, 5, 2], "tanh").initialise(1.0, np.random.default_rng(0))
    inputs = np.random.default_rng(1).standard_normal((150, 3))
    (first, _), (second, _) = network.layers
    expected, copied = np.tanh(inputs @ first) @ second, copy.deepcopy(network)
    network.weights[:] = 0.0
    np.testing.assert_allclose(copied.predict(inputs), expected, atol=1e-5)
    assert not network.predict(inputs).any()


def test_adam_follows_torchs_adam_with_its_gradient_clipping():
    adam, theirs = Optimiser([50, 8], 1e-5, [1, 5]), [torch.zeros(size, requires_grad=True) for size in (50, 8)]
    reference = torch.optim.Adam([{"params": theirs[:1], "lr": 0.01}, {"params": theirs[1:], "lr": 0.05}], eps=1e-5)
    generator = torch.Generator().manual_seed(0)
    for step in range(30):
        for mine, other in zip(adam.parts, theirs, strict=True):
            mine.gradient[:] = other.grad = torch.randn(len(other), generator=generator) * (1.0 if step % 2 else 0.01)
        adam.step(0.01, max_norm=0.5)
        torch.nn.utils.clip_grad_norm_(theirs, 0.5)
        reference.step()
    for mine, other in zip(adam.parts, theirs, strict=True):
        np.testing.assert_allclose(mine.weights, other.detach(), atol=1e-5)


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="torch has Muon from 2.9 on")
def test_muon_follows_torchs_muon_on_hidden_weights_and_leaves_the_rest_to_adam():
    sizes, rng = [10, 24, 12, 3], np.random.default_rng(0)
    muon, adam = (Optimiser([count_weights(sizes)], 1e-5) for _ in range(2))
    network, by_adam = (Mlp(sizes, "relu", optimiser.parts[0]) for optimiser in (muon, adam))
    muon.use_muon(0, network)
    theirs = [torch.zeros(weight.shape, requires_grad=True) for weight, _ in network.layers[:-1]]
    reference = torch.optim.Muon(theirs, 0.01, weight_decay=0, momentum=FIRST_DECAY, adjust_lr_fn="match_rms_adamw")
    for _ in range(10):
        network.gradient[:] = by_adam.gradient[:] = rng.standard_normal(len(network.gradient))
        for weight, (gradient, _) in zip(theirs, network.split(network.gradient), strict=False):
            weight.grad = torch.tensor(gradient)
        muon.step(0.01)
        adam.step(0.01)
        reference.step()
    for other, (mine, _), (adams, _) in zip(theirs, network.layers, by_adam.layers, strict=False):
        assert np.linalg.norm(mine - other.detach().numpy()) < 0.03 * np.linalg.norm(mine)  # torch's is in bfloat16
        adams[...] = mine
    np.testing.assert_array_equal(network.weights, by_adam.weights)


def test_the_weights_are_left_alone_if_a_gradient_is_not_finite():
    adam = Optimiser([3], epsilon=1e-5)
    adam.parts[0].gradient[:] = 1.0, np.nan, 0.0
    with pytest.raises(MttError, match="gradient is not finite"):
        adam.step(0.1)
    assert not adam.parts[0].weights.any()


def test_normaliser_merges_batches_into_the_statistics_of_all():
    data = np.random.default_rng(0).normal([5, -2], [0.1, 30], (1000, 2)).astype(np.float32)
    normaliser = Normaliser(2)
    for batch in np.split(data, [1, 300]):
        normaliser.update(batch)
    np.testing.assert_allclose(normaliser(data), (data - data.mean(0)) / data.std(0), atol=1e-3)
    assert normaliser(np.array([[1e9, -1e9]], dtype=np.float32)).tolist() == [[10.0, -10.0]]
