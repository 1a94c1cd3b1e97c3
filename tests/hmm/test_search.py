"""The beam search and the trellis algorithms, against the enumeration of every path."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import logsumexp

from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.front_ends.transform import delta_transform
from asr.hmm.lookahead import best_ahead, build_lookahead
from asr.hmm.model import HmmModel
from asr.hmm.search import Search
from asr.language.arpa import write_arpa
from asr.language.kneser_ney import estimate_ngram
from asr.language.ngram import END
from asr.lattice.paths import best_words, nbest
from asr.settings.hmm import SearchSettings
from asr.states.acoustic import AcousticModel
from asr.states.graph_builder import GraphBuilder, WordArc
from asr.states.trellis import NoPathError, forward_backward, viterbi
from asr.states.tying import NO_STATE, SILENCE, Tying, place_in_word

LEXICON = {
    "a": [("A",)],
    "ab": [("A", "B")],
    "abc": [("A", "B", "C"), ("A", "C")],
    "cab": [("C", "A", "B")],
    "kab": [("C", "A", "B")],
}
FRAMES = 5
WIDE = {"beam": 1e5, "word_beam": 1e5, "lattice_beam": 1e5, "max_active": 5000, "lm_weight": 1.5}
CASES = pytest.mark.parametrize(("seed", "has_context"), list(itertools.product(range(3), [False, True])))


class World:
    """Random scores and models. Phones have one state and silence two, so that all paths can be listed."""

    def __init__(self, seed, has_context):
        self.random = np.random.default_rng(seed)
        table = np.full((4, 4, 4, 4, 2) if has_context else (4, 1, 1, 1, 2), NO_STATE, np.int32)
        table[0] = 0, 1
        for phone in (1, 2, 3):
            table[phone, ..., 0] = table.max() + 1 + self.random.integers(3, size=table.shape[1:4])
        self.tying = Tying(("<sil>", "A", "B", "C"), table)
        self.stay = self.random.uniform(0.2, 0.8, self.tying.state_count)
        self.scores = self.random.normal(0, 3, (FRAMES, self.tying.state_count)).astype(np.float32)
        self.ngram = self.random_ngram(3)
        self.builder = GraphBuilder(LEXICON, self.tying)

    def random_ngram(self, order):
        return estimate_ngram(
            [self.random.choice(list(LEXICON), 3).tolist() for _ in range(12)], order, LEXICON
        )

    def search(self, lm=None, **settings):
        acoustic = AcousticModel(self.tying, None, self.stay)
        model = HmmModel(Mfcc(), delta_transform(13), acoustic, LEXICON, self.ngram)
        return Search(model, SearchSettings(**WIDE | settings), lm)

    def paths(self, words, scale=1.0):
        """Each frame's state and the score, for all pronunciations, pauses and durations."""
        for spelled in itertools.product(*(LEXICON[word] for word in words)):
            for pauses in itertools.product([False, True], repeat=len(words) + 1):
                states = np.array(self._states(spelled, pauses), int)
                for cuts in itertools.combinations(range(1, FRAMES), len(states) - 1) if len(states) else ():
                    durations = np.diff([0, *cuts, FRAMES])
                    path = np.repeat(states, durations)
                    moves = (durations - 1) @ np.log(self.stay[states]) + np.log1p(-self.stay[states]).sum()
                    yield path, moves + scale * self.scores[np.arange(FRAMES), path].sum(dtype=float)

    def _states(self, spelled, pauses):
        phones = [(SILENCE, 0)] * pauses[0]
        for units, pause in zip(spelled, pauses[1:], strict=True):
            phones += [(self.tying.phone_ids[u], place_in_word(at, len(units))) for at, u in enumerate(units)]
            phones += [(SILENCE, 0)] * pause
        around = [SILENCE, *(phone for phone, _ in phones), SILENCE]
        return [
            s for at, pair in enumerate(phones) for s in self.tying.states(*pair, around[at], around[at + 2])
        ]


def language_score(ngram, words, word_penalty=0.0):
    state, total = ngram.start, 0.0
    for word in (*words, END):
        log_prob, state = ngram.step(state, word)
        total += log_prob
    return WIDE["lm_weight"] * total - word_penalty * len(words)


@cache
def best_acoustic_scores(seed, has_context):
    """For every word sequence that fits the frames."""
    world, found, pending = World(seed, has_context), {}, [()]
    for words in pending:
        if scores := [score for _, score in world.paths(words)]:
            found[words] = max(scores)
            pending += [(*words, word) for word in LEXICON]
    return found


@CASES
def test_search_finds_the_best_sequence_and_overrates_none(seed, has_context):
    world = World(seed, has_context)
    truth = {
        words: score + language_score(world.ngram, words, 0.7)
        for words, score in best_acoustic_scores(seed, has_context).items()
    }
    lattice = world.search(word_penalty=0.7).decode(world.scores)
    best, *others = nbest(lattice, 30)
    assert best.words == max(truth, key=truth.get)
    assert best.score / lattice.scale == pytest.approx(max(truth.values()), abs=1e-3)
    assert len(others) == 29
    assert all(other.score / lattice.scale <= truth[other.words] + 1e-3 for other in others)


@CASES
def test_every_lattice_path_is_a_real_alignment(seed, has_context):
    world = World(seed, has_context)
    lattice = world.search().decode(world.scores)
    for words, score, _ in nbest(lattice, 10):
        acoustic = score / lattice.scale - language_score(world.ngram, words)
        assert min(abs(acoustic - real) for _, real in world.paths(words)) < 1e-3


def test_language_models_from_files_replace_and_rescore(tmp_path):
    world = World(0, True)
    longer = world.random_ngram(4)
    write_arpa(longer, tmp_path / "longer.arpa")
    truth = {
        words: score + language_score(longer, words) for words, score in best_acoustic_scores(0, True).items()
    }
    for setting in ("lm", "rescoring_lm"):
        lattice = world.search(**{setting: str(tmp_path / "longer.arpa")}).decode(world.scores)
        (best,) = nbest(lattice, 1)
        assert best.score / lattice.scale == pytest.approx(max(truth.values()), abs=1e-3)


@pytest.mark.parametrize("frames", [0, 1, 2, FRAMES])
def test_a_narrow_search_always_gives_a_lattice(frames):
    world = World(1, True)
    lattice = world.search(beam=0.5, word_beam=0.5, max_active=10, lattice_beam=0).decode(
        world.scores[:frames]
    )
    assert lattice.ends_s.max() == frames / 100
    assert set(best_words(lattice)) <= set(LEXICON)


def test_lookahead_bounds_every_range_and_is_exact_for_one_word():
    ngram = World(0, False).ngram
    words = ["cab", "a", "abc", "abc", "kab", "ab"]
    lookahead = build_lookahead(ngram, np.array([ngram.word_ids[word] for word in words], np.int32))
    for history in np.unique(ngram.trie.states):
        log_probs = [ngram.step(history, word)[0] for word in words]
        for first, end in itertools.combinations(range(len(words) + 1), 2):
            slack = best_ahead(lookahead, ngram.trie, history, first, end) - max(log_probs[first:end])
            assert slack > -1e-5
            assert end - first > 1 or slack < 1e-5


def assert_posteriors_match(world, graph, priors, scale):
    paths = [
        (path, score + prior) for words, prior in priors.items() for path, score in world.paths(words, scale)
    ]
    total = logsumexp([score for _, score in paths])
    expected = np.zeros(world.scores.shape)
    for path, score in paths:
        expected[np.arange(FRAMES), path] += np.exp(score - total)
    posteriors = forward_backward(graph, world.scores, world.stay, scale=scale)
    assert posteriors.log_likelihood == pytest.approx(total, abs=1e-4)
    np.testing.assert_allclose(posteriors.dense(world.tying.state_count), expected, atol=1e-4)


@CASES
def test_viterbi_and_posteriors_over_rival_transcripts(seed, has_context):
    world = World(seed, has_context)
    priors = {("abc", "a"): -0.5, ("a", "a", "ab"): -1.0, (): -3.0}
    arcs = [WordArc(0, 1, "abc", -0.5), WordArc(1, 2, "a")]
    arcs += [WordArc(0, 3, "a", -1.0), WordArc(3, 4, "a"), WordArc(4, 5, "ab")]
    graph = world.builder.word_graph(arcs, {2: 0.0, 5: 0.0, 0: -3.0})
    assert_posteriors_match(world, graph, priors, 0.3)
    paths = [
        (score + prior, path.tolist())
        for words, prior in priors.items()
        for path, score in world.paths(words)
    ]
    best = viterbi(graph, world.scores, world.stay)
    assert best.log_likelihood == pytest.approx(max(paths)[0], abs=1e-4)
    assert best.states.tolist() == max(paths)[1]


@pytest.mark.parametrize("has_context", [False, True])
def test_posteriors_over_a_word_loop(has_context):
    world = World(0, has_context)
    priors = {words: -np.log(len(LEXICON)) * len(words) for words in best_acoustic_scores(0, has_context)}
    assert_posteriors_match(world, world.builder.word_loop(list(LEXICON)), priors, 0.5)


def test_a_lattice_graph_holds_the_best_path_at_its_times():
    world = World(2, True)
    lattice = replace(world.search(lattice_beam=4).decode(world.scores), scale=1)
    graph = world.builder.lattice(lattice, slack_s=0)
    path = viterbi(graph, world.scores, world.stay)
    assert path.log_likelihood == pytest.approx(nbest(lattice, 1)[0].score, abs=1e-3)
    for frame, arc in enumerate(graph.labels[path.nodes]):
        assert arc < 0 or lattice.starts_s[arc] <= frame / 100 < lattice.ends_s[arc]


@pytest.mark.parametrize("algorithm", [viterbi, forward_backward])
def test_only_too_few_frames_leave_no_path(algorithm):
    world = World(0, True)
    graph = world.builder.transcript(["cab", "ab"])
    assert np.isfinite(algorithm(graph, 50 * world.scores, world.stay, beam=0.01).log_likelihood)
    with pytest.raises(NoPathError):
        algorithm(graph, world.scores[:4], world.stay)


def test_an_unknown_word_can_be_any_phones():
    world = World(0, False)
    graph = GraphBuilder(LEXICON, world.tying, loop_unknown=True).transcript(["zebra"])
    spoken = [world.tying.states(phone, 0, 0, 0)[0] for phone in (3, 3, 2, 1, 2)]
    scores = 50 * np.eye(world.tying.state_count)[spoken]
    assert viterbi(graph, scores, world.stay).states.tolist() == spoken
