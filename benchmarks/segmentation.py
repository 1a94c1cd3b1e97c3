"""What the windows hold of a recording."""

from collections.abc import Sequence

import numpy as np

from asr.audio import SAMPLE_RATE, read_audio
from asr.segmentation import Policy, Window, cut_windows
from benchmarks.corpus import Reference

_STRICT = Policy(sure_probability=0.5, weak_probability=0.5)


def coverage(windows: list[Window], length: int, *, speech_only: bool = False) -> np.ndarray:
    """Whether each sample of the source is in a window."""
    covered = np.zeros(length, bool)
    for window in windows:
        inside = np.full(len(window.samples), not speech_only)
        for start, end in window.speech:
            inside[round(start * SAMPLE_RATE) : round(end * SAMPLE_RATE)] = True
        for region, part in zip(
            window.regions, np.split(inside, [region.offset for region in window.regions[1:]]), strict=True
        ):
            covered[region.source_offset : region.source_offset + len(part)] = part
    return covered


def speech_lost(clean: Sequence[Reference], noisy: Sequence[Reference]) -> float:
    """Speech is what a strict detector finds in the clean recording of a speaker's noisy ones."""
    is_lost = []
    for whole in clean:
        samples = read_audio(whole.path)
        is_speech = coverage(list(cut_windows([samples[None]], _STRICT)), len(samples), speech_only=True)
        parts = (read_audio(each.path) for each in noisy if each.speaker == whole.speaker)
        is_kept = np.concatenate([coverage(list(cut_windows([part[None]])), len(part)) for part in parts])
        is_lost.append(~np.resize(is_kept, len(samples))[is_speech])
    return float(np.concatenate(is_lost).mean())
