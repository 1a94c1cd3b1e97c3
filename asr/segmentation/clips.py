"""Prepares a recording of a word or two, which Whisper takes for silence if it starts and ends abruptly."""

from dataclasses import replace

import numpy as np

from asr.audio import SAMPLE_RATE
from asr.records import Seconds
from asr.segmentation.window import Piece, Window

_PEAK = 0.5
# Margins of digital silence help much less than faint noise.
_NOISE = _PEAK * 10 ** (-60 / 20)


def with_margins(window: Window, margin_s: Seconds) -> Window:
    """A window of one piece at a usual level, with faint noise before and after. Source times hold."""
    margin, offset = round(margin_s * SAMPLE_RATE), window.samples.mean()
    gain = _PEAK / max(float(np.abs(window.samples - offset).max()), 1e-6)
    samples = np.pad(gain * (window.samples - offset), margin)
    return replace(
        window,
        samples=samples + _NOISE * np.random.default_rng(0).standard_normal(len(samples), np.float32),
        pieces=(Piece(margin, window.pieces[0].source_offset),),
        speech=tuple((start_s + margin_s, end_s + margin_s) for start_s, end_s in window.speech),
        noise=gain * (window.noise - offset),
        margin=margin,
    )
