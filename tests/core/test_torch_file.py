import io
import zipfile

import numpy as np
import pytest
import torch

from mtt.runs.torch_file import save_for_torch

TYPES = ("float64", "float32", "float16", "bool", "int64", "int32", "int16", "int8", "uint8")


def through_torch(content):
    file = io.BytesIO()
    save_for_torch(content, file)
    assert zipfile.ZipFile(file).testzip() is None
    file.seek(0)
    return torch.load(file, weights_only=True)


@pytest.mark.parametrize("dtype", TYPES)
def test_torch_loads_arrays_of_any_shape_and_stride_without_having_written_them(dtype, monkeypatch):
    monkeypatch.delattr(torch, "save")
    whole = np.arange(24).reshape(2, 3, 4).astype(dtype)
    arrays = [whole, whole.T, whole[:, ::-2, 1], whole[:0], whole[:, :0], whole[1, 2, 3, ...]]
    for loaded, array in zip(through_torch(arrays), arrays, strict=True):
        np.testing.assert_array_equal(loaded.numpy(), array, strict=True)


def test_torch_loads_plain_values(monkeypatch):
    monkeypatch.delattr(torch, "save")
    content = {"a": [None, True, -3, 2**127, 0.1, float("inf"), "Büchler \udcff", "", (), [], {}], 7: {(1, "b"): (2,)}}
    assert repr(through_torch(content)) == repr(content)


def test_a_state_with_torchs_own_tensors_is_left_to_torch():
    loaded = through_torch({"own": torch.ones(2, dtype=torch.bfloat16), "array": [np.arange(3)[::-1]]})
    assert (loaded["own"].dtype, loaded["array"][0].tolist()) == (torch.bfloat16, [2, 1, 0])
