"""The manifests and the audio that training reads."""

import numpy as np

from asr.audio import SAMPLE_RATE, open_audio
from asr.audio.source import Span
from asr.errors import InputError
from asr.records import Seconds
from asr.support.arrays import Float32
from jobs.planning.manifest import ManifestRow, read_manifest
from jobs.storage import canonical, store_for

LONGEST_SENTENCE_S = 60
"""Alignment takes memory in proportion to the square of a recording's length."""


def read_rows(manifest: str) -> list[ManifestRow]:
    uri = canonical(manifest)
    return list(read_manifest(uri, store_for(uri).read(uri)))


def read_opening(uri: str, most_s: Seconds, rate: int = SAMPLE_RATE, span: Span | None = None) -> Float32:
    """One channel, up to the end of the block that passes `most_s`."""
    blocks, length = [np.zeros(0, np.float32)], 0
    with (
        store_for(uri).fetch(uri, lambda: None)[0] as stream,
        open_audio(stream, uri, rate=rate, span=span) as audio,
    ):
        for block in audio.blocks():
            blocks.append(block[0])
            if (length := length + block.shape[1]) > most_s * rate:
                break
    return np.concatenate(blocks)


def read_sentence(uri: str, rate: int = SAMPLE_RATE, span: Span | None = None) -> Float32:
    if len(samples := read_opening(uri, LONGEST_SENTENCE_S, rate, span)) > LONGEST_SENTENCE_S * rate:
        raise InputError(f"{uri}: longer than {LONGEST_SENTENCE_S} s; cut it into sentences for training")
    return samples


def audible(uri: str, samples: Float32, least_s: Seconds, rate: int = SAMPLE_RATE) -> Float32:
    if len(samples) < least_s * rate or not samples.any():
        raise InputError(f"{uri}: silent, or shorter than {least_s} s")
    return samples
