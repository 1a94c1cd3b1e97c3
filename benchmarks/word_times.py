"""How far word edges lie from the reference: the mean over the starts and ends of the words that are right.

`benchmarks.real_timed_sets` describes the sets. `--fit` prints new `CUE_WEIGHTS` from the read one.
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import pairwise
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from asr.features.mel import FRAME_S, mel_power
from asr.language.text import word_key
from asr.scoring import align
from asr.settings import Settings
from asr.transcriber import Transcriber
from asr.whisper import recogniser, word_times
from benchmarks.digit_runs import NAMES
from benchmarks.real_timed_sets import SETS, Timed, timed_set, transcribed

_GROSS_MS = 300
_OTHER_WORD_S = 1.0  # the same spelling further away than this is another word, as in overlapping talk
_PAUSE_FRAMES, _PAUSE_DB = 20, 25
_FIGURES = {name: str(figure) for figure, name in enumerate(NAMES)}


def _pairs(transcriber: Transcriber, samples: np.ndarray, spoken: Sequence[Timed]) -> list[list[Timed]]:
    """The reference and the transcript's word, for each word that is right."""
    found = transcribed(transcriber, samples)
    keys = ([word_key(each.word) for each in words] for words in (spoken, found))
    steps = align(*([_FIGURES.get(key, key) for key in own] for own in keys))
    return [[spoken[said], found[written]] for said, written, same in zip(*steps, strict=True) if same]


def _holds_pause(word: Timed, levels_db: np.ndarray) -> bool:
    """Whether the reference's own span has 0.2 s in a row that are 25 dB under its peak."""
    own = levels_db[round(word.start_s / FRAME_S) : round(word.end_s / FRAME_S) + 1]
    quiet = word_times.stretches_of(own < own.max(initial=-np.inf) - _PAUSE_DB)
    return any(end - first >= _PAUSE_FRAMES for first, end in quiet)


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
    for samples, spoken in timed_set("read"):
        with (
            patch.object(word_times, "CUE_WEIGHTS", 0 * word_times.CUE_WEIGHTS),
            patch.object(recogniser, "refined_by_phones", lambda slots, *_: slots),
        ):
            pairs = _pairs(transcriber, samples, spoken)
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


def _summary(transcriber: Transcriber, name: str) -> str:
    rows = []
    for samples, spoken in timed_set(name):
        levels_db = 10 * np.log10(mel_power(samples).sum(axis=1) + 1e-12)
        rows += [
            (found.start_s - said.start_s, found.end_s - said.end_s, _holds_pause(said, levels_db))
            for said, found in _pairs(transcriber, samples, spoken)
        ]
    table = np.array(rows)
    same = table[np.abs(table[:, :2]).min(axis=1) <= _OTHER_WORD_S]
    errors_ms, is_tight = 1000 * np.abs(same[:, :2]), same[:, 2] == 0
    (starts, ends), biases = errors_ms.mean(axis=0), 1000 * np.median(same[:, :2], axis=0)
    return (
        f"{name}: {len(same)} words, without {len(table) - len(same)} that lie over {_OTHER_WORD_S:.0f} s "
        f"away; mean {errors_ms.mean():.1f} ms (starts {starts:.1f}, ends {ends:.1f}), median "
        f"{np.median(errors_ms):.0f}, median bias {biases[0]:+.0f} and {biases[1]:+.0f}; "
        f"{(errors_ms.max(axis=1) > _GROSS_MS).sum()} have an edge over {_GROSS_MS} ms away; "
        f"mean {errors_ms[is_tight].mean():.1f} ms for the {is_tight.sum()} whose reference holds no pause"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=["meetings"])
    parser.add_argument("--fit", action="store_true")
    options = parser.parse_args()
    transcriber = Transcriber(Settings(model=options.model, language="en", engine=options.engine))
    if options.fit:
        print(_fit(list(_joints(transcriber))).round(1).tolist())
        return
    for name in options.sets:
        print(_summary(transcriber, name), flush=True)


if __name__ == "__main__":
    main()
