"""Tests of the `torch` engine use a GPU if there is one."""

import torch

from asr.gpu.device import TorchDevice


def best_device():
    """Its float32 is exact, unlike that of a job's."""
    device = TorchDevice("cuda" if torch.cuda.is_available() else "cpu")
    torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = False
    return device
