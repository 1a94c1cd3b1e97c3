"""Fits the model of words that were said twice, and counts the errors that it mends and makes.

The counts are on the tuning sets, each fifth of the recordings judged by a fit to the others.
"""

import argparse
import pickle
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from asr import scoring
from asr.lattice.consensus import Slot
from asr.settings import Settings
from asr.support.cache import cached_folder
from asr.transcriber import Transcriber
from asr.whisper import disfluencies, recogniser
from asr.whisper.disfluencies import Repeat, likely_repeats, possible_repeats
from benchmarks.calibration_sets import references

# A model, a kind of speech, and every how-manyth recording of it.
_SETS = (
    ("base", "conversations", 1),
    ("small", "conversations", 2),
    ("base", "read", 1),
    ("base", "overlap", 1),
)
_FOLDS = 5
_CONTEXT = 6
_DECAY = 0.05

Aligned = tuple[Sequence[Slot], np.ndarray, np.ndarray]
"""A window's slots, phone scores and encoder states."""


class Labelled(NamedTuple):
    """The possible repeats of one window, and by how much each would change the number of errors."""

    recording: int
    changes: dict[range, int]
    repeats: list[Repeat]


def _windows(model: str, kind: str, stride: int) -> list[list[Aligned]]:
    def decode(folder: Path) -> None:
        def note(slots: Sequence[Slot], scores: np.ndarray, states: np.ndarray) -> list[Slot]:
            recordings[-1].append((slots, scores.astype(np.float16), states.astype(np.float16)))
            return list(slots)

        transcriber, recordings = Transcriber(Settings(model=model, second_pass="off")), list[list[Aligned]]()
        with patch.object(recogniser, "with_repeats", note), patch("asr.pipeline.decoder._SKIPPED_S", np.inf):
            for reference in references(kind)[::stride]:
                recordings.append([])
                list(transcriber.transcribe([reference.recording()]))
        (folder / "windows.pickle").write_bytes(pickle.dumps(recordings))

    folder = cached_folder(f"benchmarks/disfluencies-v1/{model}-{kind}", decode)
    return pickle.loads((folder / "windows.pickle").read_bytes())


def _labelled(number: int, text: str, windows: Sequence[Aligned]) -> Iterator[Labelled]:
    said = scoring.normalise(text, "en")
    words = [[scoring.normalise(s.written, "en") for s in slots if s.written] for slots, _, _ in windows]
    written = [unit for own in words for word in own for unit in word]
    steps, offset = scoring.align(said, written), 0
    # Errors are counted between two words that are right, a little way off.
    anchors = np.c_[steps.hypothesis, steps.reference][steps.correct]
    anchors = np.r_[[(0, 0)], anchors, [(len(written), len(said))]]
    for own, (slots, scores, states) in zip(words, windows, strict=True):
        starts, changes = offset + np.cumsum([0, *map(len, own)]), {}
        repeats = list(possible_repeats(slots, scores.astype(np.float32), states))
        for repeat in repeats:
            first, end = starts[repeat.words.start], starts[repeat.words.stop]
            left, right = anchors[:, 0].searchsorted([first - _CONTEXT, end + _CONTEXT]) - [1, 0]
            (start, said_start), (stop, said_stop) = anchors.take([left, right], axis=0, mode="clip")
            once, twice = (
                scoring.count_errors(said[said_start:said_stop], version).errors
                for version in (written[start:stop], written[start:end] + written[first:stop])
            )
            changes[repeat.words] = twice - once
        offset = starts[-1]
        yield Labelled(number, changes, repeats)


def _fit(windows: Sequence[Labelled]) -> np.ndarray:
    features = np.array([repeat.features for each in windows for repeat in each.repeats])
    is_said = np.array([each.changes[r.words] <= -len(r.words) for each in windows for r in each.repeats])

    def loss(weights: np.ndarray) -> float:
        logits = features @ weights
        return np.logaddexp(0, logits).sum() - logits[is_said].sum() + _DECAY / 2 * weights[1:] @ weights[1:]

    return minimize(loss, 0 * disfluencies.WEIGHTS).x


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    sets = {}
    for model, kind, stride in _SETS:
        pairs = zip(references(kind)[::stride], _windows(model, kind, stride), strict=True)
        sets[model, kind] = [
            window for n, (each, own) in enumerate(pairs) for window in _labelled(n * stride, each.text, own)
        ]
    everything = [window for windows in sets.values() for window in windows]
    fits = [_fit([each for each in everything if each.recording % _FOLDS != fold]) for fold in range(_FOLDS)]
    for (model, kind), windows in sets.items():
        changes = [
            each.changes[repeat.words]
            for each in windows
            for repeat, _ in likely_repeats(each.repeats, fits[each.recording % _FOLDS])
        ]
        mended, made = (sum(max(sign * change, 0) for change in changes) for sign in (-1, 1))
        print(f"{model}, {kind}: {len(changes)} repeats written, {mended} errors mended, {made} made")
    print("WEIGHTS:", _fit(everything).round(2).tolist())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
