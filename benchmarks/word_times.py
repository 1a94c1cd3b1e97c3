"""How far word edges lie from the reference: the mean over the starts and ends of the words that are right.

`report` is the meetings, with their corpus's times. `tune` is librispeech-train, a third of it in noise, with
times from pocketsphinx's forced alignment. `--fit` prints new `CUE_WEIGHTS` from the latter.
"""

import argparse
import json
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from asr.features.mel import FRAME_S, mel_power
from asr.language.text import word_key
from asr.records import Recording
from asr.scoring import align
from asr.settings import Settings
from asr.transcriber import Transcriber
from asr.whisper import word_times
from benchmarks.corpus import DATA, RATE, add_noise, read, utterances_by_speaker
from benchmarks.digit_runs import as_recording
from benchmarks.tuning_set import make_noise

_SPHINX_LAG_S = 0.008  # its frames are numbered by where they begin
_UTTERANCES_A_SPEAKER = 2
_GROSS_MS = 300
_OTHER_WORD_S = 1.0  # the same spelling further away than this is another word, as in overlapping talk


class Timed(NamedTuple):
    word: str
    start_s: float
    end_s: float


def _meetings() -> Iterator[tuple[np.ndarray, list[Timed]]]:
    for name, words in json.loads((DATA / "meetings" / "times.json").read_text()).items():
        yield read(DATA / "meetings" / name), [Timed(*word[:3]) for word in words]


def _force_aligned() -> Iterator[tuple[np.ndarray, list[Timed]]]:
    import pocketsphinx

    aligner = pocketsphinx.Decoder(samprate=RATE, lm=None, loglevel="FATAL", bestpath=False)
    random = np.random.default_rng(0)
    for number, items in enumerate(utterances_by_speaker("librispeech-train").values()):
        known = [item for item in items if all(map(aligner.lookup_word, item.text.lower().split()))]
        for item in known[:_UTTERANCES_A_SPEAKER]:
            samples = read(item.path)
            aligner.set_align_text(item.text.lower())
            aligner.start_utt()
            aligner.process_raw((samples.clip(-1, 1) * 32767).astype("i2").tobytes(), full_utt=True)
            aligner.end_utt()
            words = [
                Timed(
                    re.sub(r"\(\d\)", "", each.word),
                    each.start_frame * FRAME_S + _SPHINX_LAG_S,
                    (each.end_frame + 1) * FRAME_S + _SPHINX_LAG_S,
                )
                for each in aligner.seg() or ()
                if each.word[0] not in "<[("
            ]
            noisy = add_noise(samples, make_noise("roar", random, []), 10) if number % 3 == 2 else samples
            yield noisy.astype(np.float32), words


def _pairs(transcriber: Transcriber, recording: Recording, spoken: Sequence[Timed]) -> list[list[Timed]]:
    """The reference and the transcript's word, for each word that is right."""
    ((_, transcript),) = transcriber.transcribe([recording])
    if isinstance(transcript, Exception):
        raise transcript
    found = [Timed(w.word, w.start_s, w.end_s) for segment in transcript.segments for w in segment.words]
    steps = align(*([word_key(each.word) for each in words] for words in (spoken, found)))
    return [[spoken[said], found[written]] for said, written, same in zip(*steps, strict=True) if same]


def _fit(joints: Sequence[tuple[np.ndarray, list[int], int]]) -> np.ndarray:
    """Conditional logistic regression, from each joint's terms, its classes and the index of its frame."""
    shape, terms = word_times.CUE_WEIGHTS.shape, np.array([joint[0] for joint in joints])
    classes = np.array([np.isin(np.arange(shape[0]), joint[1]) for joint in joints], float)
    targets = softmax([-0.5 * (np.arange(terms.shape[1]) - joint[2]) ** 2 for joint in joints], axis=1)
    decay = np.r_[0.1, np.ones(shape[0] - 1)][:, None]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(shape)
        logs = log_softmax(np.einsum("nfk,nk->nf", terms, classes @ weights), axis=1)
        slope = classes.T @ np.einsum("nf,nfk->nk", np.exp(logs) - targets, terms) + 2 * decay * weights
        return (decay * weights**2).sum() - (targets * logs).sum(), slope.ravel()

    return minimize(loss, np.zeros(np.prod(shape)), jac=True, method="L-BFGS-B").x.reshape(shape)


def _joints(transcriber: Transcriber) -> Iterator[tuple[np.ndarray, list[int], int]]:
    """Those between right words that touch, around the places that attention alone gives them."""
    for samples, spoken in _force_aligned():
        with patch.object(word_times, "CUE_WEIGHTS", 0 * word_times.CUE_WEIGHTS):
            pairs = _pairs(transcriber, as_recording("", samples), spoken)
        cues = word_times.joint_cues(mel_power(samples))
        for (before, _), (after, found) in pairwise(pairs):
            frames, terms = word_times.joint_terms(cues, round(found.start_s / FRAME_S))
            frame = round(after.start_s / FRAME_S)
            if (
                after.start_s - before.end_s < FRAME_S
                and len(frames) > 2 * word_times.REACH
                and frame in frames
            ):
                yield terms, word_times.joint_classes(before.word, after.word), frame - frames[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--split", choices=("tune", "report"), default="report")
    parser.add_argument("--fit", action="store_true")
    options = parser.parse_args()
    transcriber = Transcriber(Settings(model=options.model, language="en", engine=options.engine))
    if options.fit:
        print(_fit(list(_joints(transcriber))).round(1).tolist())
        return
    errors_s = np.array(
        [
            (found.start_s - said.start_s, found.end_s - said.end_s)
            for samples, spoken in (_meetings() if options.split == "report" else _force_aligned())
            for said, found in _pairs(transcriber, as_recording("", samples), spoken)
        ]
    )
    is_same = np.abs(errors_s).min(axis=1) <= _OTHER_WORD_S
    errors_ms = 1000 * errors_s[is_same]
    near = np.abs(errors_ms).max(axis=1) <= _GROSS_MS
    starts, ends = np.median(errors_ms, axis=0)
    print(
        f"{len(errors_ms)} words, without {(~is_same).sum()} that lie over {_OTHER_WORD_S:.0f} s away: "
        f"{np.abs(errors_ms).mean():.1f} ms from the reference on average, median "
        f"{np.median(np.abs(errors_ms)):.0f} ms; starts {starts:+.0f} ms and ends {ends:+.0f} ms (medians); "
        f"{np.abs(errors_ms[near]).mean():.1f} ms for the {near.sum()} with both edges within {_GROSS_MS} ms"
    )


if __name__ == "__main__":
    main()
