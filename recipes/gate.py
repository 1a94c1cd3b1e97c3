"""Prints the weights of the second pass's word error model, and the shares of errors that its gate expects.

They are fitted on whisper-base, with the `tune` conversations and degraded clips.
"""

import argparse
from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import expit

from asr import scoring
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding
from asr.second_pass.gate import mended_share
from asr.second_pass.word_errors import error_features, error_probabilities
from asr.settings import Settings
from asr.transcriber import Transcriber
from benchmarks.sets import degraded, openings
from recipes.calibration import decoded

_RIDGE = 1.5


def fit_word_errors(features: np.ndarray, is_wrong: np.ndarray) -> np.ndarray:
    def loss(weights: np.ndarray) -> float:
        logits = features @ weights
        return float(np.sum(np.logaddexp(0, logits) - is_wrong * logits) + _RIDGE * weights @ weights)

    return minimize(loss, np.zeros(features.shape[1])).x


def fit_gate(decodings: Sequence[Decoding], mended: Sequence[int]) -> np.ndarray:
    """The arguments of `mended_share`. The loss is robust, as a few windows gain or lose a whole sentence."""
    expected = np.array([error_probabilities(each.first_pass).sum() for each in decodings])
    snrs_db = np.array([each.snr_db() for each in decodings])

    def residuals(constants: np.ndarray) -> np.ndarray:
        return (expected * mended_share(snrs_db, *constants) - mended) / np.sqrt(expected + 1)

    return least_squares(residuals, [0.1, 7.0], loss="soft_l1").x


def run(options: argparse.Namespace) -> None:
    clips = degraded("tune", 3 if options.quick else 120)
    speech, features, labels = openings("tune", 0.1 if options.quick else 3) + clips, [], []
    for decodings, text in decoded(Transcriber(Settings(model="base", second_pass="off")), speech):
        features += [error_features(each.slots) for each in decodings]
        labels.append(
            ~scoring.label_words(text, [w.written.strip() for each in decodings for w in each.words])
        )
    table, is_wrong = np.vstack(features), np.concatenate(labels)
    weights = fit_word_errors(table, is_wrong)
    print(f"Weights {weights.round(2).tolist()}, AUC {scoring.auc(expit(table @ weights), is_wrong):.3f}")
    for name, adapter in (("the gain", False), ("the adapter", True)):
        transcriber = Transcriber(Settings(model="base", second_pass="always", adapter=adapter))
        alone = [(own[0], text) for own, text in decoded(transcriber, clips) if len(own) == 1]
        mended = [_errors(text, each.first_pass) - _errors(text, each.slots) for each, text in alone]
        most, half_snr_db = fit_gate([each for each, _ in alone], mended)
        print(f"Mended by {name}: at most {most:.2f}, and half of that at {half_snr_db:.1f} dB")


def _errors(text: str, slots: Sequence[Slot]) -> int:
    written = "".join(slot.written for slot in slots)
    return scoring.count_errors(scoring.normalise(text), scoring.normalise(written)).errors
