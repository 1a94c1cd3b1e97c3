"""Whisper's input: mel powers, compressed and padded."""

import numpy as np

from asr.support.arrays import Float32

WINDOW_FRAMES = 3000
DYNAMIC_RANGE = 8.0  # in powers of ten


def encoder_input(power: Float32) -> Float32:
    """Compress mel powers as Whisper expects, and pad them with silence to (3000, bins)."""
    logs = np.full((WINDOW_FRAMES, power.shape[1]), -10.0, np.float32)
    logs[: len(power)] = np.log10(np.maximum(power[:WINDOW_FRAMES], 1e-10))
    return (np.maximum(logs, logs.max() - DYNAMIC_RANGE) + 4) / 4
