"""The manifests and the audio that training reads."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from asr.audio import SAMPLE_RATE, AudioReader, Channels, as_before, open_recording
from asr.errors import InputError
from asr.pipeline.speed import speed_of
from asr.records import Recording, Seconds
from asr.support.arrays import Float32
from jobs.planning.manifest import ManifestRow, manifest_rows
from jobs.storage import store_for
from jobs.storage.excerpts import split_excerpt

LONGEST_SENTENCE_S = 60
"""Alignment takes memory in proportion to the square of a recording's length."""


class Handling(NamedTuple):
    """How a job read a recording, so that its stored words can be found in the audio again."""

    channels: Channels = "mix"
    track: str | None = None
    warnings: Sequence[str] = ()

    @staticmethod
    def of(recipe: str | None, warnings: Sequence[str] | None, channel_handling: str | None) -> "Handling":
        settings = dict(re.findall(r" (channels|track)=(\S+)", recipe or ""))
        channels = as_before(cast(Channels, settings.get("channels", "mix")), channel_handling)
        return Handling(channels, settings.get("track"), warnings or ())


def read_rows(manifest: str) -> list[ManifestRow]:
    return list(manifest_rows(manifest))


def recording_at(uri: str, language: str | None = None) -> Recording:
    """The uri may name a part of its file."""
    file, span = split_excerpt(uri)

    def fetch() -> BinaryIO:
        return store_for(file).fetch(file, lambda: None)[0]

    return Recording(uri, fetch, language, span=span)


@contextmanager
def opened(
    recording: Recording, rate: int = SAMPLE_RATE, handling: Handling | None = None
) -> Iterator[AudioReader]:
    channels, track, warnings = handling or Handling()
    played = replace(recording, speed=speed_of(warnings))
    with open_recording(played, channels=channels, rate=rate, track=track, handled=warnings) as audio:
        yield audio


def read_opening(uri: str, most_s: Seconds, rate: int = SAMPLE_RATE) -> Float32:
    """One channel, up to the end of the block that passes `most_s`."""
    blocks, length = [np.zeros(0, np.float32)], 0
    with opened(recording_at(uri), rate) as audio:
        for block in audio.blocks():
            blocks.append(block[0])
            if (length := length + block.shape[1]) > most_s * rate:
                break
    return np.concatenate(blocks)


def read_sentence(uri: str, rate: int = SAMPLE_RATE) -> Float32:
    if len(samples := read_opening(uri, LONGEST_SENTENCE_S, rate)) > LONGEST_SENTENCE_S * rate:
        raise InputError(f"{uri}: longer than {LONGEST_SENTENCE_S} s; cut it into sentences for training")
    return samples


def audible(uri: str, samples: Float32, least_s: Seconds, rate: int = SAMPLE_RATE) -> Float32:
    if len(samples) < least_s * rate or not samples.any():
        raise InputError(f"{uri}: silent, or shorter than {least_s} s")
    return samples
