"""Clustering, the HMM and the cutting of segments, on made-up embeddings."""

import itertools
import tracemalloc

import numpy as np
import pytest

from asr.records import Alternative, Arc, Segment, Word
from asr.scoring.speakers import word_errors
from asr.speakers.clustering import find_speakers
from asr.speakers.embedded_words import Words
from asr.speakers.embedding import EncoderEmbedder
from asr.speakers.filter_bank import kaldi_filter_bank
from asr.speakers.resegmentation import best_speakers
from asr.speakers.splitting import split_by_speaker
from recipes.merging_fit import Pairs, fit_merging, pairs_met
from tests.support.speech import example

TUNING = EncoderEmbedder.tuning


def conversation(turns, seed=0):
    """`turns` are (speaker, words). A sentence has up to 12 words, of 0.25 s each."""
    rng = np.random.default_rng(seed)
    true = np.repeat(*zip(*turns, strict=True))
    odds = np.concatenate([np.where(np.arange(count) % 12, -5.5, 0.0) for _, count in turns])
    vectors = rng.normal(0, 1.4, (true.max() + 1, 64))[true] + rng.normal(0, 1.8, (len(true), 64))
    return Words(vectors.astype(np.float32), np.full(len(true), 0.25, np.float32), odds), true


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
