"""The audio of phrases, kept on disk so that memory does not grow with the data."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.audio import SAMPLE_RATE
from asr.records import Seconds
from asr.support.arrays import Float32
from asr.training.finetune.phrases import LONGEST_S, Phrase

_HELD_OUT_SHARE, _MOST_HELD_OUT_SHARE = 0.15, 0.35
_MOST_HELD_OUT_S = 1800.0
_STORED = np.dtype("<f2")
_MURMUR_VOICES, _MURMUR_SNRS_DB = 6, (2, 14)
_EARLIER, _LATER, _QUIET = 1600, 4000, 480  # in samples; Whisper's word times tend to be early


class Clip(NamedTuple):
    """A phrase, with its `length` samples from `offset` on in the `file` of its recording."""

    file: str
    offset: int
    length: int
    text: str
    language: str
    unchecked: Sequence[tuple[int, int]] = ()

    def parts(self) -> Iterator[tuple[str, bool]]:
        """The text in pieces, each with whether it is a label."""
        edges = pairwise([0, *chain(*self.unchecked), len(self.text)])
        return ((self.text[start:end], n % 2 == 0) for n, (start, end) in enumerate(edges) if start < end)


class JoinedClips(NamedTuple):
    """Clips in one language that are played one after another, as a window holds several phrases."""

    clips: Sequence[Clip]

    @property
    def text(self) -> str:
        return "".join(clip.text for clip in self.clips)

    @property
    def language(self) -> str:
        return self.clips[0].language

    def parts(self) -> list[tuple[str, bool]]:
        """The text in pieces, which are by turns labels and not."""
        runs = groupby((part for clip in self.clips for part in clip.parts()), lambda part: part[1])
        return [("".join(text for text, _ in run), is_label) for is_label, run in runs]

    def samples(self, folder: Path, noise: Sequence[Clip] = (), seed: int = 0) -> Float32:
        """In the murmur of any `noise`: clips that play backwards at once, with their own room and din."""
        pieces = [
            np.fromfile(folder / clip.file, _STORED, clip.length, offset=clip.offset * _STORED.itemsize)
            for clip in self.clips
        ]
        samples, random = np.concatenate(pieces, dtype=np.float32), np.random.default_rng(seed)
        if noise:
            chosen = (noise[index] for index in random.integers(len(noise), size=_MURMUR_VOICES))
            voices = [JoinedClips([clip]).samples(folder)[::-1] for clip in chosen]
            murmur = np.sum([np.resize(each / (each.std() + 1e-9), len(samples)) for each in voices], axis=0)
            level = samples.std() * 10 ** (-random.uniform(*_MURMUR_SNRS_DB) / 20)
            samples += level * murmur / (murmur.std() + 1e-9)
        return samples


def duration_s(clips: Iterable[Clip]) -> Seconds:
    return sum(clip.length for clip in clips) / SAMPLE_RATE


def labelled_s(clips: Iterable[Clip]) -> Seconds:
    """Of each clip, the share of its text that is a label."""
    return sum(
        duration_s([clip]) * (1 - sum(end - start for start, end in clip.unchecked) / max(len(clip.text), 1))
        for clip in clips
    )


def write_clips(blocks: Iterable[Float32], phrases: Sequence[Phrase], path: Path) -> list[Clip]:
    """Copy the phrases out of a stream of (channels, n) samples. Those that it does not hold get no clip."""
    waiting = sorted(phrases, key=lambda phrase: phrase.start_s)[::-1]
    begun: list[tuple[Phrase, list[Float32]]] = []
    clips, written, position = list[Clip](), list[Phrase](), 0
    with open(path, "wb") as file:

        def write(phrase: Phrase, pieces: list[Float32]) -> None:
            samples = np.concatenate(pieces).astype(_STORED)
            if samples.any():
                offset = file.tell() // _STORED.itemsize
                said = phrase.text, phrase.language, phrase.unchecked
                clips.append(Clip(path.name, offset, len(samples), *said))
                written.append(phrase)
                file.write(samples.tobytes())

        for block in blocks:
            end = position + block.shape[1]
            while waiting and waiting[-1].start_s * SAMPLE_RATE < end:
                if (phrase := waiting.pop()).channel < len(block):
                    begun.append((phrase, []))
            for phrase, pieces in begun:
                first, last = (max(round(time_s * SAMPLE_RATE) - position, 0) for time_s in phrase[:2])
                pieces.append(block[phrase.channel, first:last])
                if phrase.end_s * SAMPLE_RATE <= end:
                    write(phrase, pieces)
            begun, position = [each for each in begun if each[0].end_s * SAMPLE_RATE > end], end
            if not (waiting or begun):
                break
        for each in begun:
            write(*each)
    for index, (left, right) in enumerate(pairwise(written)):
        if left.channel == right.channel and abs(left.end_s - right.start_s) < 1 / SAMPLE_RATE:
            clips[index : index + 2] = _parted_in_quiet(clips[index], clips[index + 1], path)
    return clips


def _parted_in_quiet(left: Clip, right: Clip, path: Path) -> tuple[Clip, Clip]:
    """Two clips that touch, with their border moved to the quietest place nearby."""
    earlier, later = min(_EARLIER, left.length // 2), min(_LATER, right.length // 2)
    if (
        earlier + later <= _QUIET
        or max(left.length + later, right.length + earlier) > LONGEST_S * SAMPLE_RATE
    ):
        return left, right
    near = np.fromfile(path, _STORED, earlier + later, offset=(right.offset - earlier) * _STORED.itemsize)
    energy = np.cumsum(np.r_[0, near.astype(float) ** 2])
    shift = int(np.argmin(energy[_QUIET:] - energy[:-_QUIET])) + _QUIET // 2 - earlier
    moved = right._replace(offset=right.offset + shift, length=right.length - shift)
    return left._replace(length=left.length + shift), moved


def join_clips(clips: Iterable[Clip], lengths_s: Iterator[Seconds]) -> list[JoinedClips]:
    """Neighbouring clips, joined up to each next length. Every clip is in one utterance."""
    runs: list[list[Clip]] = []
    length_s = 0.0
    for clip in sorted(clips, key=lambda clip: clip.language):
        if runs and runs[-1][0].language == clip.language and duration_s([*runs[-1], clip]) <= length_s:
            runs[-1].append(clip)
        else:
            runs.append([clip])
            length_s = min(next(lengths_s), LONGEST_S)
    return list(map(JoinedClips, runs))


def hold_out(recordings: Sequence[Sequence[Clip]]) -> tuple[list[Clip], list[Clip]]:
    """The clips to train on and to test on. Whole recordings are held out, or else the end of the last."""
    total_s = sum(map(duration_s, recordings))
    wanted_s = min(_HELD_OUT_SHARE * total_s, _MOST_HELD_OUT_S)
    most_s, held_s = wanted_s * _MOST_HELD_OUT_SHARE / _HELD_OUT_SHARE, 0.0
    training, held_out = list[Clip](), list[Clip]()
    for clips in recordings:
        if held_s < wanted_s and held_s + duration_s(clips) <= most_s:
            held_out += clips
            held_s += duration_s(clips)
        else:
            training += clips
    if held_s < wanted_s / 2:
        while held_s < wanted_s and len(training) > 1:
            held_out.insert(0, training.pop())
            held_s += duration_s(held_out[:1])
    return training, held_out
