"""Each estimator recovers known parameters, or agrees with a direct computation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from asr.hmm.adaptation.alignment import align_shard, trusted_statistics
from asr.hmm.adaptation.channel import AffineFilter, Pair, fit_filter, match_frames, with_filter
from asr.hmm.adaptation.margin import SHARPNESS, cost_origin, find_rivals, gather_contests, widen_margins
from asr.hmm.adaptation.means import map_means, mllr_means, with_means
from asr.hmm.adaptation.settings import MarginRecipe, Rivals
from asr.hmm.adaptation.vtln import best_factor
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.front_ends.transform import FeatureTransform, delta_transform
from asr.hmm.model import HmmModel
from asr.hmm.training.corpus import LocalCorpus, Utterance
from asr.hmm.training.monophones import compile_graphs
from asr.hmm.training.statistics import Statistics
from asr.language.lexicon import units_of, whole_word_lexicon
from asr.language.ngram import NgramModel
from asr.states.acoustic import AcousticModel
from asr.states.graph_builder import GraphBuilder
from asr.states.mixtures import Mixtures
from asr.states.tying import Tying

WORDS = ["a", "b", "c", "d"]


@pytest.fixture
def random():
    return np.random.default_rng(0)


def make_model(random, *, dimensions=3, spread=4.0, components=2):
    lexicon = whole_word_lexicon(WORDS)
    tying = Tying.without_context(units_of(lexicon), 3)
    shape = (tying.state_count, components, dimensions)
    parameters = (
        np.full(shape[:2], 1 / components),
        random.normal(0, spread, shape),
        random.uniform(0.5, 2, shape),
    )
    mixtures = Mixtures(*(array.astype(np.float32) for array in parameters))
    acoustic = AcousticModel(tying, mixtures, np.full(tying.state_count, 0.8))
    transform = FeatureTransform(np.eye(dimensions, dtype=np.float32))
    return HmmModel(Mfcc(8000), transform, acoustic, lexicon, NgramModel.word_loop(WORDS))


def draw(mixtures, states, random):
    places = states, random.integers(mixtures.weights.shape[1], size=len(states))
    return random.normal(mixtures.means[places], np.sqrt(mixtures.variances[places])).astype(np.float32)


def speak(model, random, count):
    """Utterances of two words, each of 15 frames."""
    tying, shard = model.acoustic.tying, []
    for words in random.choice(WORDS, (count, 2)).tolist():
        phones = [tying.phone_ids[model.lexicon[word][0][0]] for word in words]
        states = np.repeat([tying.states(phone, 0, 0, 0) for phone in phones], 5)
        shard.append(Utterance("", words, draw(model.acoustic.mixtures, states, random)))
    compile_graphs(shard, GraphBuilder(model.lexicon, tying))
    return shard


def statistics_of(mixtures, states, random):
    statistics, features = Statistics.empty(mixtures), draw(mixtures, states, random)
    statistics.add(mixtures, features, np.arange(len(states)), states)
    return statistics, features


def test_map_weighs_the_old_mean_as_ten_frames_and_leaves_unseen_states(random):
    acoustic = make_model(random, components=1).acoustic
    statistics, features = statistics_of(acoustic.mixtures, np.full(30, 4), random)
    expected = acoustic.mixtures.means.copy()
    expected[4] = 0.75 * features.mean(axis=0) + 0.25 * expected[4]
    assert map_means(acoustic, statistics) == pytest.approx(expected, abs=1e-5)


def test_mllr_recovers_an_affine_map_even_for_a_state_that_was_not_heard(random):
    model = make_model(random)
    means = model.acoustic.mixtures.means
    moved = with_means(model, means @ random.normal(np.eye(3), 0.2) + [1, -2, 0.5]).acoustic.mixtures
    statistics, _ = statistics_of(moved, np.repeat(np.arange(3, 14), 2000), random)
    adapted = mllr_means(model.acoustic, statistics)
    assert adapted[3:14] == pytest.approx(moved.means[3:14], abs=0.2)
    assert adapted[14] == pytest.approx(moved.means[14], abs=0.4)
    assert adapted[:3] == pytest.approx(means[:3])


def test_mllr_classes_follow_what_no_single_transform_can(random):
    model = make_model(random, components=4)
    bent = with_means(model, np.abs(model.acoustic.mixtures.means)).acoustic.mixtures
    few, many = (
        mllr_means(model.acoustic, statistics_of(bent, np.repeat(np.arange(3, 15), frames), random)[0])
        for frames in (100, 5000)
    )
    assert np.abs(many - bent.means)[3:].mean() < 0.1 * np.abs(few - bent.means)[3:].mean()


def test_only_the_frames_of_trusted_words_count(random):
    model = make_model(random, dimensions=13)
    (utterance,) = speak(model, random, 1)
    utterance.trusted = [False, True]
    moments = trusted_statistics([utterance], model.transform, model.acoustic).moments.sum(axis=(0, 1))
    assert moments[:14] == pytest.approx([15, *utterance.statics[15:].sum(axis=0)], abs=1e-2)


@pytest.mark.parametrize("factor", [0.88, 1.0, 1.1])
def test_vtln_finds_the_warp_that_undoes_a_known_one(random, factor):
    model = make_model(random, dimensions=13, spread=1.5)
    shard = speak(model, random, 30)
    for utterance in shard:
        utterance.statics = utterance.statics @ np.linalg.inv(model.front_end.warp(factor)).T
    assert best_factor(LocalCorpus(shard), model) == pytest.approx(factor)


@pytest.mark.parametrize("subtract_mean", [False, True])
def test_a_model_with_a_filter_scores_as_the_old_one_does_the_filtered_statics(random, subtract_mean):
    model = replace(
        make_model(random, dimensions=6), transform=delta_transform(2, subtract_mean=subtract_mean)
    )
    affine, statics = (
        AffineFilter(random.normal(size=(2, 2)), random.normal(size=2)),
        random.normal(size=(20, 2)),
    )
    filtered = with_filter(model, affine)
    expected = model.acoustic.mixtures.score(model.transform.apply(affine.apply(statics)))
    assert filtered.acoustic.mixtures.score(filtered.transform.apply(statics)) == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize("simultaneous", [True, False])
def test_the_filter_is_recovered_from_pairs_even_at_different_paces(random, simultaneous):
    truth = AffineFilter(random.normal(np.eye(4), 0.15), random.normal(0, 5, 4))
    pairs = []
    for sounds in random.normal(size=(5, 40, 4)):
        heard = np.repeat(sounds, 3, axis=0)
        reference = heard if simultaneous else np.repeat(sounds, random.integers(2, 6, len(sounds)), axis=0)
        pairs.append(Pair(heard, truth.apply(reference)))
    found = fit_filter(pairs, subtract_mean=False)
    assert found.matrix == pytest.approx(truth.matrix, abs=0.02)
    assert found.offset == pytest.approx(truth.offset, abs=0.02)


def test_frames_are_matched_in_order_when_the_reference_is_twice_as_long():
    assert match_frames(np.arange(0.0, 8, 2)[:, None], np.arange(8.0)[:, None]).tolist() == [0, 2, 4, 6]


def direct_margins(model, means, aligned, rivals):
    mixtures, phones = model.acoustic.mixtures, model.acoustic.tying.state_phones
    for utterance, features, frames, states in aligned:
        densities = norm.logpdf(features[:, None, None], means, np.sqrt(mixtures.variances)).sum(axis=3)
        costs = cost_origin(mixtures) - logsumexp(densities, axis=2, b=mixtures.weights)
        if rivals == Rivals.FRAMES:
            yield from (costs[frames, states, None] / costs - 1)[phones != phones[states, None]]
        else:
            for path in utterance.rivals:
                own = path != states
                yield costs[own, states[own]].sum() / costs[own, path[own]].sum() - 1


@pytest.mark.parametrize("rivals", Rivals)
def test_the_margin_gradient_of_two_shards_matches_finite_differences(random, rivals):
    model, recipe = make_model(random, spread=1.0), MarginRecipe(rivals, width=0.3)
    shard, mixtures = speak(model, random, 6), model.acoustic.mixtures
    find_rivals(shard, model)
    aligned = list(align_shard(shard, model.transform, model.acoustic))
    close = np.abs(list(direct_margins(model, mixtures.means, aligned, rivals))) <= recipe.width
    sharpness, direction = SHARPNESS / recipe.width, random.normal(size=mixtures.means.shape)

    def objective(distance):
        means = mixtures.means + distance * direction * np.sqrt(mixtures.variances)
        return (
            logsumexp(sharpness * np.array(list(direct_margins(model, means, aligned, rivals)))[close])
            / sharpness
        )

    first, second = (
        gather_contests(part, model.transform, model.acoustic, recipe) for part in (shard[:2], shard[2:])
    )
    contests = first + second
    assert contests.count == close.sum() > 10
    slope = (objective(1e-4) - objective(-1e-4)) / 2e-4
    assert -np.sum(contests.descent(mixtures) * direction) == pytest.approx(slope, rel=1e-2)


@pytest.mark.parametrize("rivals", Rivals)
def test_large_margin_training_loses_fewer_contests_than_it_started_with(random, rivals):
    truth = make_model(random, spread=1.0)
    shard = speak(truth, random, 30)
    start = with_means(truth, random.normal(truth.acoustic.mixtures.means, 0.7))
    trained = widen_margins(
        LocalCorpus(shard), start, MarginRecipe(rivals, iterations=8, step=0.5, width=0.5)
    )

    def lost(model):
        find_rivals(shard, model)
        return gather_contests(shard, model.transform, model.acoustic, MarginRecipe(rivals, width=1)).lost

    assert lost(trained) < 0.9 * lost(start)
