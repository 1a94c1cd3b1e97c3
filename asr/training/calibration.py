"""Fitting a calibrator to words that are known to be right or wrong."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import expit

from asr.confidence.calibrator import FORMAT_VERSION, Calibrator, forward, scaled
from asr.confidence.features import Features, omission_features, word_features
from asr.errors import InputError
from asr.hmm.description import ENGINE as HMM_ENGINE
from asr.recogniser.decoding import Decoding
from asr.scoring import count_errors, label_words, normalise
from asr.support.arrays import Float64, Mask

VERBATIM = "und"
"""The language to score an HMM's English in. Its normaliser would make one word of a string of digits."""

_UNITS = 8
_THINNED_WEIGHT = 0.05
_DECAY = 0.4  # for each feature: the precision of a Gaussian prior on a weight
_FEWEST_OF_A_KIND = 50


class Sample(NamedTuple):
    """The words of one recording, and what recognised them."""

    features: Features
    is_right: Mask
    checkpoints: tuple[str, ...]
    engine: str
    language: str
    omissions: tuple["Omissions", ...] = ()


class Omissions(NamedTuple):
    amounts: Mapping[str, float]
    """The sums of a recording's `omission_features`."""
    missed_words: float
    weight: float


def labelled_sample(
    decodings: Sequence[Decoding], reference: str, checkpoints: tuple[str, ...], engine: str
) -> Sample:
    """Where a second pass ran, the first pass's words count as well."""
    language = Counter(each.language for each in decodings).most_common(1)[0][0]
    scored_as = VERBATIM if (engine, language) == (HMM_ENGINE, "en") else language
    firsts = [
        replace(each, slots=each.first_pass, passes=1, redecoded=(), state_fit=each.state_fit[:0])
        for each in decodings
    ]
    features, labels, omissions = [], [], tuple[Omissions, ...]()
    for version in (decodings, firsts):
        words = [slot.written.strip() for each in version for slot in each.words]
        ends = np.cumsum([len(each.words) for each in version])
        is_right = np.split(label_words(reference, words, scored_as), ends[:-1])
        for each, last, own in zip(version, decodings, is_right, strict=True):
            if each is last or last.passes > 1:
                features.append(word_features(each))
                labels.append(own)
        if version is decodings:
            said, written = normalise(reference, scored_as), normalise(" ".join(words), scored_as)
            words_per_unit = len(words) / len(written) if written else 1.0  # where characters are scored
            omissions = _omissions(decodings, is_right, count_errors(said, written).errors * words_per_unit)
    return Sample(_joined(features), np.concatenate(labels), checkpoints, engine, language, omissions)


def _omissions(
    decodings: Sequence[Decoding], is_right: Sequence[Mask], errors: float
) -> tuple[Omissions, ...]:
    """As it is, and without the middle third of each window's words, as real skips are rare."""
    whole, thinned, dropped = Counter[str](), Counter[str](), 0
    for each, own in zip(decodings, is_right, strict=True):
        gone = range(len(own) // 3, 2 * len(own) // 3)
        removed = set(map(id, each.words[gone.start : gone.stop]))
        left = [slot for slot in each.slots if id(slot) not in removed]
        whole.update(omission_features(each, own.astype(float).tolist()))
        thinned.update(
            omission_features(replace(each, slots=left), np.delete(own, gone).astype(float).tolist())
        )
        dropped += len(gone)
    missed = errors - sum(int((~own).sum()) for own in is_right)
    # A count's variance grows with it, so long recordings weigh less a word.
    weight = 1 / (sum(map(len, is_right)) + _FEWEST_OF_A_KIND)
    return Omissions(whole, missed, weight), Omissions(thinned, missed + dropped, weight * _THINNED_WEIGHT)


def _omission_weights(rows: Sequence[Omissions]) -> dict[str, float]:
    """By non-negative least squares."""
    if not rows:
        return {}
    names, scales = list(rows[0].amounts), np.sqrt([row.weight for row in rows])
    amounts = np.array([[row.amounts[name] for name in names] for row in rows])
    weights, _ = nnls(amounts * scales[:, None], scales * [row.missed_words for row in rows])
    return dict(zip(names, weights.round(4).tolist(), strict=True))


def _joined(several: Sequence[Features]) -> Features:
    several = [each for each in several if each]
    return {
        name: np.concatenate([each[name] for each in several]) for name in (several[0] if several else ())
    }


def fit(samples: Sequence[Sample], names: Sequence[str] = ()) -> Calibrator:
    """Maximise the labels' likelihood, which makes the outputs probabilities. `names` limit the features."""
    is_right = np.concatenate([np.empty(0, bool), *(sample.is_right for sample in samples)])
    if min(is_right.sum(), (~is_right).sum()) < _FEWEST_OF_A_KIND:
        raise InputError(
            f"a calibrator needs at least {_FEWEST_OF_A_KIND} right and {_FEWEST_OF_A_KIND} wrong words; "
            f"these recordings gave {is_right.sum()} and {(~is_right).sum()}"
        )
    named = _joined([sample.features for sample in samples])
    named = {name: named[name] for name in names or named}
    features = np.column_stack(list(named.values()))
    lows, highs = np.nanquantile(features, [0.001, 0.999], axis=0)
    inputs, count = scaled(features, lows, highs), features.shape[1]

    def split(weights: Float64) -> Any:
        return weights[: (count + 1) * _UNITS].reshape(-1, _UNITS), weights[(count + 1) * _UNITS :]

    def loss(weights: Float64) -> Any:
        hidden, output = split(weights)
        logits, read = forward(inputs, hidden, output)
        error = expit(logits) - is_right
        back = np.outer(error, output[count:-1]) * (1 - read[:, count:-1] ** 2)
        gradient = np.concatenate([(inputs.T @ back).ravel(), back.sum(axis=0), error @ read])
        surprise = np.logaddexp(0, logits).sum() - logits[is_right].sum()
        return surprise + _DECAY * count / 2 * weights @ weights, gradient + _DECAY * count * weights

    start = np.random.default_rng(0).normal(0, 0.1, (count + 1) * (_UNITS + 1) + _UNITS)
    hidden, output = split(
        minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 300}).x.round(4)
    )
    return Calibrator(
        version=FORMAT_VERSION,
        checkpoints=sorted({name for sample in samples for name in sample.checkpoints}),
        engine=samples[0].engine,
        languages=sorted({sample.language for sample in samples}),
        words=len(is_right),
        features=tuple(named),
        lows=lows.round(4).tolist(),
        highs=highs.round(4).tolist(),
        hidden=hidden.tolist(),
        output=output.tolist(),
        omissions=_omission_weights([row for sample in samples for row in sample.omissions]),
    )
