"""Fits the second pass's word error model and gate on the tuning clips, and prints the constants."""

import argparse
from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import expit
from threadpoolctl import threadpool_limits

from asr import scoring
from asr.pipeline.passes import Passes
from asr.recogniser.decoding import Decoding
from asr.second_pass.gate import mended_share
from asr.second_pass.word_errors import error_features, error_probabilities
from asr.settings import Settings
from benchmarks.degraded_sets import conversations, opening, read_speech
from benchmarks.second_pass import excerpts_of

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clips", type=int, default=120, help="of read speech")
    parser.add_argument("--minutes", type=float, default=3, help="of each conversation")
    parser.add_argument("--no-adapter", action="store_true", help="fit the gate of the gain alone")
    options = parser.parse_args()
    passes = Passes(
        Settings(model="base", second_pass="always", adapter=not options.no_adapter), 1, "cpu", Counter()
    )
    features, labels, decodings, mended = [], [], [], []
    for clip in chain(conversations("tune", options.minutes), read_speech("tune", options.clips)):
        firsts, reference = passes.first(excerpts_of(clip)), scoring.normalise(clip.text)
        words = [word.written.strip() for each in firsts for word in each.decoding.words]
        if clip.kind == "conversations":
            reference = opening(reference, scoring.normalise(" ".join(words)))
        elif len(firsts) == 1:
            decodings += passes.again(firsts)
            texts = (
                "".join(s.written for s in slots) for slots in (decodings[-1].first_pass, decodings[-1].slots)
            )
            before, after = (scoring.count_errors(reference, scoring.normalise(t)).errors for t in texts)
            mended.append(before - after)
        features += [error_features(each.decoding.slots) for each in firsts]
        labels.append(~scoring.label_words(" ".join(reference), words))
    table, is_wrong = np.vstack(features), np.concatenate(labels)
    weights = fit_word_errors(table, is_wrong)
    print(f"Weights {weights.round(2).tolist()}, AUC {scoring.auc(expit(table @ weights), is_wrong):.3f}")
    print(
        "Enhancement mends at most {:.3f}, and half of that at {:.1f} dB".format(*fit_gate(decodings, mended))
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
