"""From blocks of samples to windows, in memory that does not grow with the recording."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from asr.records import Seconds
from asr.segmentation.bleed import without_bleed
from asr.segmentation.detector import STRETCH_SAMPLES, SpeechDetector, as_frames
from asr.segmentation.packing import Packer
from asr.segmentation.policy import Policy
from asr.segmentation.window import Window


def cut_windows(
    blocks: Iterable[np.ndarray], policy: Policy | None = None, *, start_s: Seconds = 0.0, speed: float = 1.0
) -> Iterator[Window]:
    """The windows of 16 kHz blocks (channels, n), in order of time within each channel.

    What leaked from one channel into another is taken out. The result does not depend on the sizes of
    the blocks. `start_s` and `speed` are their reader's, and keep the windows' times those of the file.
    """
    for window in _windows(blocks, policy or Policy()):
        yield replace(window, origin_s=start_s, speed=speed)


def _windows(blocks: Iterable[np.ndarray], policy: Policy) -> Iterator[Window]:
    channels: list[tuple[SpeechDetector, Packer]] = []
    length = 0
    for stretch in without_bleed(stretches(blocks)):
        channels = channels or [(SpeechDetector(), Packer(n, policy)) for n in range(len(stretch))]
        length += stretch.shape[1]
        for samples, (detector, packer) in zip(stretch, channels, strict=True):
            frames = as_frames(samples)
            yield from packer.add(frames, detector.probabilities(frames))
    for _, packer in channels:
        yield from packer.finish(length)


def stretches(blocks: Iterable[np.ndarray], size: int = STRETCH_SAMPLES) -> Iterator[np.ndarray]:
    """The same samples in blocks of `size`, of which the last may be shorter."""
    held: list[np.ndarray] = []
    length = 0
    for block in blocks:
        while length + block.shape[1] >= size:
            head, block = np.split(block, [size - length], axis=1)
            yield np.concatenate([*held, head], axis=1, dtype=np.float32)
            held, length = [], 0
        held.append(block)
        length += block.shape[1]
    if length:
        yield np.concatenate(held, axis=1, dtype=np.float32)
