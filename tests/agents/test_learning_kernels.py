import numpy as np
import pytest
import torch

from mtt import MttError
from mtt_plugins.agents.networks.adam import Adam, move_tensor
from mtt_plugins.agents.networks.normaliser import Normaliser
from mtt_plugins.agents.networks.products import product


@pytest.mark.parametrize("seed", range(40))
def test_product_equals_numpys_for_any_shape_and_stride(seed):
    rng = np.random.default_rng(seed)
    height, depth = rng.integers(1, 70), rng.integers(1, 300)
    width = rng.choice([1, 7, 8, 24, 64, 72, 200])
    left = rng.standard_normal((depth, height) if seed % 2 else (height, depth), dtype=np.float32)
    left = left.T if seed % 2 else left
    right, bias = rng.standard_normal((depth, width), dtype=np.float32), rng.standard_normal(width, dtype=np.float32)
    guarded = np.full((height + 2, width), 7.0, dtype=np.float32)
    product(left, right, guarded[1:-1], bias if seed % 3 else None, rectify=seed % 5 == 0)
    expected = left.astype(float) @ right + (bias if seed % 3 else 0.0)
    np.testing.assert_allclose(guarded[1:-1], np.maximum(expected, 0) if seed % 5 == 0 else expected, atol=2e-4)
    assert (guarded[[0, -1]] == 7.0).all()


def test_product_refuses_shapes_that_would_read_out_of_bounds():
    left, right, out = (np.zeros(shape, dtype=np.float32) for shape in ((4, 5), (6, 8), (4, 8)))
    with pytest.raises(ValueError, match="shapes"):
        product(left, right, out)


@pytest.mark.parametrize("path", ["array", "tensor"])
def test_adam_follows_torchs_adam_with_its_gradient_clipping(path, monkeypatch):
    if path == "tensor":  # what a GPU runs
        monkeypatch.setattr(Adam, "_view", lambda self, tensor: tensor.detach())
        monkeypatch.setattr("mtt_plugins.agents.networks.adam._move_array", move_tensor)
    ours, theirs = ([torch.ones(size, requires_grad=True) for size in (50, 8)] for _ in range(2))
    adam = Adam(ours, epsilon=1e-5)
    reference = torch.optim.Adam([{"params": theirs[:1], "lr": 0.01}, {"params": theirs[1:], "lr": 0.05}], eps=1e-5)
    generator = torch.Generator().manual_seed(0)
    for step in range(30):
        for mine, other in zip(ours, theirs, strict=True):
            mine.grad = torch.randn(len(mine), generator=generator) * (1.0 if step % 2 else 0.01)
            other.grad = mine.grad.clone()
        adam.step([0.01, 0.05], max_norm=0.5)
        torch.nn.utils.clip_grad_norm_(theirs, 0.5)
        reference.step()
    torch.testing.assert_close(torch.cat(ours), torch.cat(theirs), atol=1e-5, rtol=0)


def test_adam_leaves_the_weights_alone_if_a_gradient_is_not_finite():
    weights = torch.ones(3, requires_grad=True)
    weights.grad = torch.tensor([1.0, float("nan"), 0.0])
    with pytest.raises(MttError, match="gradient is not finite"):
        Adam([weights], epsilon=1e-5).step([0.1])
    assert weights.tolist() == [1.0, 1.0, 1.0]


def test_normaliser_merges_batches_into_the_statistics_of_all():
    data = np.random.default_rng(0).normal([5, -2], [0.1, 30], (1000, 2)).astype(np.float32)
    normaliser = Normaliser(2)
    for batch in np.split(data, [1, 300]):
        normaliser.update(batch)
    np.testing.assert_allclose(normaliser(data), (data - data.mean(0)) / data.std(0), atol=1e-3)
    assert normaliser(np.array([[1e9, -1e9]], dtype=np.float32)).tolist() == [[10.0, -10.0]]
