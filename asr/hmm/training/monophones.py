"""Training from a flat start: Baum-Welch until the states have found their sounds, then Viterbi training."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from asr.errors import InputError
from asr.hmm.training.corpus import Corpus, Shard, Utterance, merged
from asr.hmm.training.statistics import Statistics, mean_and_variance, reestimate, split, variance_floor
from asr.language.lexicon import Lexicon, units_of
from asr.states.acoustic import AcousticModel
from asr.states.graph import StateGraph
from asr.states.graph_builder import GraphBuilder
from asr.states.mixtures import Mixtures, quadratic_terms
from asr.states.trellis import NoPathError
from asr.states.tying import SILENCE, Tying
from asr.support.arrays import Float64, Indices

logger = logging.getLogger(__name__)

_BEAM = 200.0
_FLAT_START_FRAMES = 120_000
_FLAT_START_ITERATIONS = 10
_ITERATIONS_PER_ALIGNMENT = 3
_INITIAL_STAY = 0.65


def train_monophones(
    corpus: Corpus, lexicon: Lexicon, *, states_per_unit: int = 3, components: int = 8
) -> AcousticModel:
    """Train one HMM for each unit of `lexicon`, whatever its context, and leave the corpus aligned."""
    tying = Tying.without_context(units_of(lexicon), states_per_unit)
    corpus.map(compile_graphs, GraphBuilder(lexicon, tying))
    model = flat_model(tying, merged(corpus.map(feature_moments)))
    longest = _flat_start_length(corpus)
    for _ in range(_FLAT_START_ITERATIONS):
        model = reestimate(model, merged(corpus.map(_soft_statistics, model, longest)))
    corpus.map(align, model)
    return grow(corpus, model, components)


def flat_model(tying: Tying, moments: Float64) -> AcousticModel:
    """Every state is the one Gaussian that `moments`, sums of (1, x, x²), describe."""
    mean, variance = mean_and_variance(moments)
    means, variances = (
        np.tile(row.astype(np.float32), (tying.state_count, 1, 1))
        for row in (mean, np.maximum(variance, variance_floor(moments)))
    )
    mixtures = Mixtures(np.ones((tying.state_count, 1), np.float32), means, variances)
    return AcousticModel(tying, mixtures, np.full(tying.state_count, _INITIAL_STAY))


def grow(corpus: Corpus, model: AcousticModel, components: int, *, align_from: int = 1) -> AcousticModel:
    """Double the mixtures up to `components`, realigning the corpus at each size from `align_from` on."""
    while True:
        model, statistics = refine(corpus, model)
        size = model.mixtures.weights.shape[1]
        if size >= align_from:
            corpus.map(align, model)
        if size >= components:
            return refine(corpus, model)[0]
        model = replace(
            model, mixtures=split(model.mixtures, statistics.occupancy, min(2 * size, components))
        )


def refine(corpus: Corpus, model: AcousticModel) -> tuple[AcousticModel, Statistics]:
    """A few steps of EM within the present alignment."""
    for _ in range(_ITERATIONS_PER_ALIGNMENT):
        statistics = merged(corpus.map(aligned_statistics, model))
        if not statistics.occupancy.any():
            raise InputError("every recording is too short for its transcript")
        model = reestimate(model, statistics)
    logger.info(
        "%d states, %d Gaussians: log-likelihood %.2f a frame",
        model.tying.state_count,
        np.count_nonzero(model.mixtures.weights),
        statistics.log_likelihood / statistics.occupancy.sum(),
    )
    return model, statistics


def compile_graphs(shard: Shard, builder: GraphBuilder) -> None:
    for utterance in shard:
        utterance.graph = builder.transcript(utterance.words)


def align(shard: Shard, model: AcousticModel) -> None:
    for utterance in shard:
        if graph := utterance.graph:
            with suppress(NoPathError):
                utterance.contexts = _contexts(
                    graph, model.align(graph, utterance.features, beam=_BEAM).nodes
                )


def aligned_states(shard: Shard, tying: Tying) -> Iterator[tuple[Utterance, Indices]]:
    """Each aligned utterance with its frames' states under `tying`, whichever tying aligned it."""
    for utterance in shard:
        if utterance.contexts is not None:
            yield utterance, tying.full_table[tuple(utterance.contexts.T)]


def aligned_statistics(shard: Shard, model: AcousticModel) -> Statistics:
    statistics = Statistics.empty(model.mixtures)
    for utterance, states in aligned_states(shard, model.tying):
        frames = np.arange(len(states), dtype=np.int32)
        weights = np.full(len(states), 1 / (1 + len(utterance.voices)))
        stays = weights * np.append(states[1:] == states[:-1], False)
        for features in (utterance.features, *utterance.voices):
            statistics.add(model.mixtures, features, frames, states, weights, stays)
    return statistics


def _contexts(graph: StateGraph, nodes: Indices) -> NDArray[np.int16]:
    phones, places, steps = graph.positions[nodes].T
    starts_phone = (steps == 0) & (np.diff(nodes, prepend=-1) != 0)
    sequence = np.pad(phones[starts_phone], 1, constant_values=SILENCE)
    index = np.cumsum(starts_phone)
    return np.stack([phones, places, sequence[index - 1], sequence[index + 1], steps], axis=1).astype(
        np.int16
    )


def feature_moments(shard: Shard) -> Float64:
    return merged([quadratic_terms(utterance.features).sum(axis=0, dtype=np.float64) for utterance in shard])


def _flat_start_length(corpus: Corpus) -> int:
    """Short utterances leave a flat model the least room to go wrong, so it starts on those up to this."""
    lengths = np.sort(merged(corpus.map(lambda shard: [len(utterance.statics) for utterance in shard])))
    return int(lengths[: np.searchsorted(np.cumsum(lengths), _FLAT_START_FRAMES) + 1].max())


def _soft_statistics(shard: Shard, model: AcousticModel, longest: int) -> Statistics:
    statistics = Statistics.empty(model.mixtures)
    for utterance in shard:
        if utterance.graph and len(utterance.features) <= longest:
            with suppress(NoPathError):
                soft = model.posteriors(utterance.graph, utterance.features, beam=_BEAM)
                statistics.add(
                    model.mixtures, utterance.features, soft.frames, soft.states, soft.weights, soft.stays
                )
    return statistics
