"""The stages of training, from static features and transcripts to an acoustic model."""

from collections.abc import Mapping

import numpy as np

from asr.errors import InputError
from asr.hmm.front_ends.registry import FrontEnd
from asr.hmm.front_ends.transform import FeatureTransform, delta_transform
from asr.hmm.training.corpus import Corpus, Shard, merged
from asr.hmm.training.discriminant import learn_transform
from asr.hmm.training.monophones import compile_graphs, feature_moments, flat_model, grow, train_monophones
from asr.hmm.training.settings import TrainingSettings, Units
from asr.hmm.training.tree import context_statistics, tie_states
from asr.language.lexicon import Lexicon, units_of
from asr.states.acoustic import AcousticModel
from asr.states.graph_builder import GraphBuilder
from asr.states.tying import Tying

_MOST_UNITS: Mapping[Units, int] = {Units.WORD: 2000, Units.MONOPHONE: 2000, Units.TRIPHONE: 150}
_STATES_PER_WORD = 10
_STATES_PER_PHONE = 3
_FRAMES_PER_TIED_STATE = 1200
_MOST_TIED_STATES = 4000
_TRACT_CHANGES = (0.05, 0.13)
# Enough for a model whose only job is to align the next one's data.
_ALIGNING_COMPONENTS = 4


def check_units(lexicon: Lexicon, units: Units) -> None:
    if (count := len(units_of(lexicon))) > _MOST_UNITS[units]:
        raise InputError(
            f"a {units} model has {_MOST_UNITS[units]} units at most, and these transcripts need {count}"
        )


def train_acoustic_model(
    corpus: Corpus, lexicon: Lexicon, front_end: FrontEnd, recipe: TrainingSettings
) -> tuple[FeatureTransform, AcousticModel]:
    """`lexicon` must hold every word of the corpus. With LDA, triphones are trained twice."""
    shapes = np.array(merged(corpus.map(lambda shard: [utterance.statics.shape for utterance in shard])))
    frames, dimensions = int(shapes[:, 0].sum()), int(shapes[0, 1])
    transform = delta_transform(dimensions, subtract_mean=recipe.subtract_mean)
    corpus.map(_apply, transform)
    length = recipe.states_per_unit or (_STATES_PER_WORD if recipe.units == Units.WORD else _STATES_PER_PHONE)
    few = min(recipe.components, _ALIGNING_COMPONENTS)
    model = train_monophones(corpus, lexicon, states_per_unit=length, components=few)
    states = recipe.tied_states or min(
        model.tying.state_count + frames // _FRAMES_PER_TIED_STATE, _MOST_TIED_STATES
    )
    triphones = recipe.units == Units.TRIPHONE
    if triphones if recipe.lda is None else recipe.lda:
        tying = model.tying
        if triphones:
            tying = train_triphones(corpus, lexicon, tying, states=states, components=few).tying
        transform = learn_transform(corpus, tying, dimensions, subtract_mean=recipe.subtract_mean)
        corpus.map(_apply, transform)
        model = flat_model(model.tying, merged(corpus.map(feature_moments)))
    if recipe.more_voices:
        corpus.map(_add_voices, front_end, transform)
    if not triphones:
        return transform, grow(corpus, model, recipe.components)
    return transform, train_triphones(
        corpus, lexicon, model.tying, states=states, components=recipe.components
    )


def train_triphones(
    corpus: Corpus, lexicon: Lexicon, monophones: Tying, *, states: int, components: int
) -> AcousticModel:
    """Tie the contexts of the present alignment into `states` states at most, and train those."""
    statistics = merged(corpus.map(context_statistics))
    tying = tie_states(monophones, statistics, states)
    corpus.map(compile_graphs, GraphBuilder(lexicon, tying))
    model = flat_model(tying, statistics.moments.sum(axis=0))
    return grow(corpus, model, components, align_from=min(components, _ALIGNING_COMPONENTS))


def _apply(shard: Shard, transform: FeatureTransform) -> None:
    for utterance in shard:
        utterance.transformed = transform.apply(utterance.statics)


def _add_voices(shard: Shard, front_end: FrontEnd, transform: FeatureTransform) -> None:
    """Vocal tract length perturbation (Jaitly and Hinton 2013): a longer and a shorter one each."""
    for utterance in shard:
        # Seeded by the utterance, so that the sharding makes no difference.
        change = np.random.default_rng(len(utterance.statics)).uniform(*_TRACT_CHANGES)
        warps = (front_end.warp(1 - change), front_end.warp(1 + change))
        utterance.voices = [transform.apply(utterance.statics @ warp.T) for warp in warps]
