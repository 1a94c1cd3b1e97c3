"""Clustering, the HMM and the cutting of segments, on made-up embeddings."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from asr.records import TYPED, Alternative, Arc, Segment, Transcript, Word
from asr.scoring.speakers import word_errors
from asr.speakers.clustering import find_speakers
from asr.speakers.embedded_words import Words
from asr.speakers.exchange import exchanged
from asr.speakers.filter_bank import kaldi_filter_bank
from asr.speakers.merging import MergingWeights, PairFeatures
from asr.speakers.overlapped_words import with_marked, with_overlaps
from asr.speakers.projection import VOICE_AXES
from asr.speakers.resegmentation import best_speakers
from asr.speakers.splitting import split_by_speaker
from asr.speakers.tunings import OF_GRANITE, WITH_TRAITS, WITHOUT_TRAITS
from recipes.merging_fit import Pairs, fit_merging, pairs_met
from tests.support.speech import example

TUNING = WITHOUT_TRAITS


def conversation(turns, seed=0):
    """`turns` are (speaker, words). A sentence has up to 12 words, of 0.25 s each."""
    rng = np.random.default_rng(seed)
    true = np.repeat(*zip(*turns, strict=True))
    odds = np.concatenate([np.where(np.arange(count) % 12, -5.5, 0.0) for _, count in turns])
    vectors = rng.normal(0, 1.4, (true.max() + 1, 64))[true] + rng.normal(0, 1.8, (len(true), 64))
    return Words.of(vectors.astype(np.float32), np.full(len(true), 0.25, np.float32), odds), true


def wrong(true, labels):
    return word_errors([[who] for who in true], labels).wrong_words


def test_viterbi_finds_the_best_of_all_paths():
    rng = np.random.default_rng(0)
    for _ in range(20):
        vectors, means, weights, odds = (rng.normal(size=shape) for shape in ((6, 2), (3, 2), 6, 6))
        odds[0], weights = -9, np.abs(weights)

        def score(path, vectors=vectors, means=means, weights=weights, odds=odds):
            changes = (odds[1:] - np.log(2))[np.diff(path) != 0].sum()
            return changes - weights @ ((vectors - means[list(path)]) ** 2).sum(axis=1) / 2

        assert tuple(best_speakers(vectors, weights, means, odds)) == max(
            itertools.product(range(3), repeat=6), key=score
        )


def test_the_count_is_found_with_one_who_says_little_and_answers_of_one_word():
    words, true = conversation([(0, 60), (1, 1), (0, 40), (1, 80), (2, 14), (0, 1), (1, 50), (0, 30)])
    assert find_speakers(words, (1, 100), TUNING).tolist() == true.tolist()


@pytest.mark.parametrize(
    ("bounds", "count"), [((1, 100), 3), ((1, 1), 1), ((2, 2), 2), ((5, 5), 5), ((4, 9), 4)]
)
def test_bounds_hold(bounds, count):
    words, _ = conversation([(0, 60), (1, 60), (2, 60)] * 2)
    assert len(set(find_speakers(words, bounds, TUNING))) == count


@pytest.mark.parametrize("count", [1, 2, 5, 30, 3000])
def test_one_speaker_stays_one(count):
    words, _ = conversation([(0, count)])
    assert not find_speakers(words, (1, 100), TUNING).any()
    assert not find_speakers(words._replace(seconds=0 * words.seconds), (2, 2), TUNING).any()


def test_labels_hold_over_three_hours_in_little_memory():
    turns = [(n % 4, 50) for n in range(600)]
    turns[555] = (4, 30)
    words, true = conversation(turns)
    find_speakers(conversation(turns[:4])[0], (1, 100), TUNING)
    tracemalloc.start()
    labels = find_speakers(words, (1, 100), TUNING)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert wrong(true, labels) == 0 and peak < 40 << 20


@pytest.mark.parametrize(
    ("written", "first_pass", "texts", "first_passes"),
    [
        (["Any", " pain?", " No."], "Annie Payne? Know.", ["Any pain?", "No."], ["Annie Payne?", "Know."]),
        (["痛い", "ですか?", "はい"], "痛いですか?はい", ["痛いですか?", "はい"], ["痛いですか?", "はい"]),
        (["Any", " pain?", " No."], "", ["Any pain?", "No."], ["", ""]),
    ],
)
def test_a_segment_is_cut_with_its_text_rivals_and_lattice(written, first_pass, texts, first_passes):
    rivals = [(Alternative(each.strip(), 0.8), Alternative("x", 0.2)) for each in written]
    words = tuple(Word(each.strip(), n, n + 1, 0.2 * (n + 1), rivals[n]) for n, each in enumerate(written))
    arcs = tuple(Arc(n, n + 1, text, n, n + 1, 0, 0, share) for n in range(3) for text, share in rivals[n])
    text = "".join(written)
    whole = Segment(
        0, 0, 3, text, 0.4, 9, 2, first_pass, words, (Alternative(text, 0.5),) * 2, arcs, embeddings=b"x"
    )
    first, second = parts = split_by_speaker(whole, ["S1", "S1", "S2"])
    assert [(each.text, each.first_pass_text) for each in parts] == list(
        zip(texts, first_passes, strict=True)
    )
    assert (first.end_s, second.start_s, second.confidence) == pytest.approx((2, 2, 0.6))
    assert second.alternatives == rivals[2] and first.alternatives[0] == (texts[0], pytest.approx(0.64))
    assert first.arcs == arcs[:4] and [arc[:3] for arc in second.arcs] == [(0, 1, texts[1]), (0, 1, "x")]
    assert [word.speaker for each in parts for word in each.words] == ["S1", "S1", "S2"]
    assert not any(each.embeddings for each in parts)


@pytest.mark.parametrize("window", ["povey", "hamming"])
def test_filter_banks_are_kaldis(window):
    kaldi = pytest.importorskip("kaldi_native_fbank")
    options, samples = kaldi.FbankOptions(), example("ferry.ogg")[:32000]
    options.frame_opts.dither, options.frame_opts.window_type, options.mel_opts.num_bins = 0, window, 80
    bank = kaldi.OnlineFbank(options)
    bank.accept_waveform(16000, (samples * 32768).tolist())
    expected = [bank.get_frame(index) for index in range(bank.num_frames_ready)]
    found = kaldi_filter_bank(samples * 32768, hamming=window == "hamming")
    np.testing.assert_allclose(found, expected, atol=5e-3)


def test_similar_voices_are_told_apart_in_a_short_recording():
    """They share most of their embedding, as voices in one room do, and each says only 6 s."""
    words, true = conversation([(0, 12), (1, 12), (2, 12)] * 2)
    own = np.array([words.vectors[true == who].mean(axis=0) for who in range(3)])[true]
    room = np.random.default_rng(1).normal(0, 0.8, 64)
    words = words._replace(vectors=(0.6 * words.vectors - 0.15 * own + room).astype(np.float32))
    assert find_speakers(words, (1, 100), TUNING).tolist() == true.tolist()


def test_merging_is_fitted_to_the_weights_that_made_the_pairs():
    rng, true = np.random.default_rng(0), np.linspace(-1, 1, len(TUNING.merging))
    features = np.c_[np.ones(20000), rng.normal(size=(20000, len(true) - 1))]
    are_two = rng.logistic(size=len(features)) < features @ true
    steps = map(Pairs, np.split(features, 100), np.split(are_two, 100))
    assert fit_merging(steps) == pytest.approx(true, abs=0.07)


def test_fitted_merging_counts_the_speakers_of_other_recordings():
    def talk(seed):
        return conversation([(who, 24 + 12 * who) for who in range(1 + seed % 3)] * 2, seed)

    steps = [
        pairs
        for words, true in map(talk, range(9))
        for pairs in pairs_met(words, true[:, None] == np.arange(3), TUNING)
    ]
    fitted = TUNING._replace(merging=fit_merging(steps))
    for words, true in map(talk, range(9, 12)):
        assert find_speakers(words, (1, 100), fitted).tolist() == true.tolist()


def in_channels(turns):
    """`turns` are (speaker, channel, words). A channel moves every voice alike, but for the traits' voice."""
    rng = np.random.default_rng(1)
    words, true = conversation([(who, count) for who, _, count in turns])
    places = np.repeat([place for _, place, _ in turns], [count for *_, count in turns])
    sounds = words.vectors + rng.normal(0, 0.8, (2, 64))[places]
    traits = np.c_[rng.normal(0, 1.6, (3, VOICE_AXES))[true], rng.normal(0, 7, (2, 8))[places]]
    vectors = np.c_[sounds, traits + rng.normal(0, 2, traits.shape)].astype(np.float32)
    return Words.of(vectors, words.seconds, words.change_odds, WITH_TRAITS.traits), true


@pytest.mark.parametrize(
    "turns",
    [
        [(0, 0, 120), (0, 1, 120)],
        [(0, 0, 120), (1, 1, 120)],
        [(0, 0, 48), (1, 0, 48)] * 3 + [(0, 1, 48), (1, 1, 48)] * 3,
    ],
    ids=["one moves", "another takes over", "both move"],
)
def test_a_change_of_room_makes_no_new_speaker(turns):
    words, true = in_channels(turns)
    for bounds in ((1, 100), (true.max() + 1,) * 2):
        assert find_speakers(words, bounds, WITH_TRAITS).tolist() == true.tolist()
    assert find_speakers(words, (5, 5), WITH_TRAITS).max() == 4


def test_someone_who_only_answers_in_a_word_is_found():
    words, true = conversation([(0, 36), (1, 1)] * 8)
    words = words._replace(seconds=np.where(true, 0.4, words.seconds).astype(np.float32))
    assert find_speakers(words, (1, 100), TUNING).tolist() == true.tolist()


def test_an_overlap_costs_confidence_and_expected_errors_once():
    words = tuple(Word("a", n, n + 1, 0.9) for n in range(4))
    plain = Transcript(4, 16000, 1, "en", (Segment(0, 0, 4, "a a a a", 0.9, 9, 1, "", words),), (), 1.4 / 5)

    def marked(transcript, chances):
        return with_marked(transcript, [with_overlaps(transcript.segments[0], np.array(chances))])

    assert marked(plain, [0.1] * 4) == plain
    once = marked(plain, [0.1, 0.9, 0.1, 0.1])
    found = once.segments[0].words
    assert [word.overlap for word in found] == [False, True, False, False]
    assert found[0] == words[0] and found[1].confidence < 0.9 and once.segments[0].confidence < 0.9
    missed = once.missed_words
    assert missed > 1 and once.expected_wer == pytest.approx(
        (4 - 4 * once.confidence + missed) / (4 + missed)
    )
    assert marked(once, [0.1, 0.9, 0.1, 0.1]) == once
    typed = marked(replace(plain, segments=(replace(plain.segments[0], model=TYPED),)), [0.9] * 4)
    assert typed.segments[0].words[0].overlap and typed.expected_wer == plain.expected_wer
    assert typed.confidence == pytest.approx(0.9)


def test_two_stretches_that_hold_each_other_at_the_wrong_speaker_move_together():
    true, stuck, seconds = np.array([0, 1, 1, 1]), np.array([0, 0, 0, 1]), np.array([9, 9, 9, 9], np.float32)
    words = Words.of(np.c_[[0, 6, 6, 10]].astype(np.float32), seconds, np.zeros(4))
    assert (
        best_speakers(words.vectors, seconds, words.means(stuck)[0], np.zeros(4)).tolist() == stuck.tolist()
    )
    assert exchanged(words, stuck, 1.0).tolist() == true.tolist()


def test_a_word_that_opens_ones_turns_alternates_with_nobody():
    labels = np.tile([0, 2, 1], 20)  # one party, then the other's "Okay." and question
    vectors = np.random.default_rng(0).standard_normal((60, 20), np.float32)
    words = Words.of(vectors, np.ones(60, np.float32), np.zeros(60))

    def rate(labels):
        return PairFeatures(words, labels, False)(labels)[1, -1, MergingWeights._fields.index("turn_rate")]

    assert rate(labels) < rate(np.tile([1, 2, 1, 2, 0, 0], 10)) - 2


def test_quick_turns_without_marks_or_pauses_need_short_first_phrases():
    def errors(phrase_s):
        talks = (conversation([(n % 3, 5) for n in range(9)], seed) for seed in range(10))
        tuning, odds = TUNING._replace(phrase_s=phrase_s), np.full(45, -5.5)
        return sum(
            wrong(true, find_speakers(words._replace(change_odds=odds), (3, 3), tuning))
            for words, true in talks
        )

    assert 2 * errors(OF_GRANITE.phrase_s) < errors(TUNING.phrase_s)


@pytest.mark.parametrize(("overlapped", "count"), [(0, 1), (1, 1), (10, 2)])
def test_doubtful_voices_are_two_where_people_talk_over_each_other(overlapped, count):
    words, true = conversation([(0, 25), (1, 25)] * 2)
    odds = PairFeatures(words, true, adapts=True)(true)[0, 1] @ TUNING.merging
    merging = TUNING.merging._replace(bias=TUNING.merging.bias - odds - 2)
    tuning = TUNING._replace(merging=merging, overlap_odds=4).given(np.arange(100) < overlapped)
    assert len(set(find_speakers(words, (1, 100), tuning))) == count
