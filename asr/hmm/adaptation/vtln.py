"""Vocal tract length normalisation: the one frequency warp under which the speech is likeliest."""

import logging

import numpy as np

from asr.hmm.adaptation.alignment import align_shard
from asr.hmm.adaptation.channel import AffineFilter, with_filter
from asr.hmm.model import HmmModel
from asr.hmm.training.corpus import Corpus, Shard, merged
from asr.hmm.training.statistics import Statistics
from asr.states.tying import SILENCE
from asr.support.arrays import Float64

logger = logging.getLogger(__name__)

_FACTORS = np.linspace(0.8, 1.2, 21)
_ALIGNMENTS = 2


def normalise_tract(corpus: Corpus, model: HmmModel) -> HmmModel:
    factor = best_factor(corpus, model)
    logger.info("vtln: the speech is warped to a vocal tract %.2f times as long", factor)
    return _warped(model, factor)


def best_factor(corpus: Corpus, model: HmmModel) -> float:
    """A warp that merely shrinks the features would win, so each is charged for the volume that it loses.

    With deltas that charge is exactly the warp's Jacobian, and unlike the Jacobian it exists under LDA too.
    """
    factor = 1.0
    for _ in range(_ALIGNMENTS):
        likelihoods, products = map(merged, zip(*corpus.map(_try_factors, model, factor), strict=True))
        volumes = np.linalg.slogdet(products)[1] / 2
        factor = float(_FACTORS[np.argmax(likelihoods / products[:, 0, 0] + volumes)])
    return factor


def _warped(model: HmmModel, factor: float) -> HmmModel:
    warp = model.front_end.warp(factor)
    return with_filter(model, AffineFilter(warp, np.zeros(len(warp))))


def _try_factors(shard: Shard, model: HmmModel, aligning_factor: float) -> tuple[Float64, Float64]:
    """For each factor, the speech frames' log-likelihood, and the sum of the outer products of (1, x)."""
    acoustic, size = model.acoustic, 1 + len(model.transform.matrix)
    matrices = [_warped(model, factor).transform.matrix for factor in _FACTORS]
    likelihoods, products = np.zeros(len(matrices)), np.zeros((len(matrices), size, size))
    statistics = Statistics.empty(acoustic.mixtures)
    for utterance, _, frames, states in align_shard(
        shard, _warped(model, aligning_factor).transform, acoustic
    ):
        is_speech = acoustic.tying.state_phones[states] != SILENCE
        spliced = model.transform.splice(utterance.statics)[frames[is_speech]]
        for index, matrix in enumerate(matrices):
            features, statistics.log_likelihood = spliced @ matrix.T, 0.0
            statistics.add(acoustic.mixtures, features, np.arange(len(features)), states[is_speech])
            likelihoods[index] += statistics.log_likelihood
            extended = np.column_stack([np.ones(len(features)), features])
            products[index] += extended.T @ extended
    return likelihoods, products
