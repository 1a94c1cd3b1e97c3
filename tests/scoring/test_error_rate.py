import itertools
import tracemalloc

import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asr.scoring import (
    ErrorCounts,
    align,
    count_errors,
    label_words,
    normalise,
    oracle_errors,
    paired_bootstrap,
)

WORDS = st.lists(st.sampled_from("abcd"), max_size=12)


def jiwer_errors(reference, hypothesis):
    if not reference:
        return len(hypothesis)
    result = jiwer.process_words(" ".join(reference), " ".join(hypothesis))
    return result.substitutions + result.deletions + result.insertions


@given(WORDS, WORDS)
def test_alignments_are_whole_and_as_good_as_jiwers(reference, hypothesis):
    steps = align(reference, hypothesis)
    assert steps.reference[steps.reference >= 0].tolist() == list(range(len(reference)))
    assert steps.hypothesis[steps.hypothesis >= 0].tolist() == list(range(len(hypothesis)))
    for said, heard, correct in zip(*steps, strict=True):
        assert correct == (min(said, heard) >= 0 and reference[said] == hypothesis[heard])
    assert count_errors(reference, hypothesis).errors == jiwer_errors(reference, hypothesis)


def test_an_hour_of_words_aligns_exactly_in_little_memory():
    random = np.random.default_rng(0)
    reference = [f"w{n}" for n in random.zipf(1.3, 10_000)]
    hypothesis = [word if random.random() < 0.8 else "w1" for word in reference if random.random() < 0.95]
    hypothesis[3000:4000] = ["loop"] * 300
    count_errors(["warm"], ["up"])
    tracemalloc.start()
    errors = count_errors(reference, hypothesis).errors
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert errors == jiwer_errors(reference, hypothesis)
    assert peak_bytes < 20e6


def test_of_equal_alignments_the_one_with_a_right_word_wins():
    assert count_errors(["a", "b"], ["b", "c"]) == ErrorCounts(2, 0, 1, 1)


def test_counts_pool():
    assert sum([ErrorCounts(10, 1, 0, 0), ErrorCounts(30, 0, 2, 1)], ErrorCounts()).wer == 0.1


@given(WORDS, st.lists(st.lists(WORDS.map(lambda words: words[:3]), min_size=1, max_size=3), max_size=3))
def test_the_oracle_is_the_best_of_all_combinations(reference, choices):
    picks = (list(itertools.chain(*pick)) for pick in itertools.product(*choices))
    assert oracle_errors(reference, choices) == min(jiwer_errors(reference, pick) for pick in picks)


def test_the_bootstrap_interval_is_near_the_normal_one():
    random = np.random.default_rng(0)
    baseline = random.poisson(20, 400)
    errors = baseline + random.integers(-4, 3, 400)
    interval = paired_bootstrap(errors, baseline, np.full(400, 100))
    changes = (errors - baseline) / 100
    reach = 1.96 * changes.std() / 20
    assert interval == pytest.approx(
        (changes.mean(), changes.mean() - reach, changes.mean() + reach), abs=3e-4
    )


@pytest.mark.parametrize(
    ("text", "language", "expected"),
    [
        (
            "Mr. Hall won’t pay twenty-one pounds, um, for the COLOUR.",
            "en",
            "mister hall will not pay £21 for the color",
        ),
        ("Où est-elle ? Déjà là !", "fr", "où est elle déjà là"),
        ("नमस्ते, दुनिया।", "hi", "नमस्ते दुनिया"),
        ("你好，世界", "zh", "你 好 世 界"),
        ("藝術，看著３個", "zh-Hant", "艺 术 看 着 三 个"),
        ("ﾊﾟﾝとＡの機", "ja", "パ ン と a の 機"),
        ("น้ำ ที่", "th", "น ้ ำ ท ี ่"),
        ("\u200fعُثر على الساعـة، إنه ٣؟", "ar", "عثر علي الساعه انه 3"),
        ("Всё за́мок, мой!", "ru", "все замок мой"),
        ("Eine Straße, einundzwanzig, 1.000", "de", "eine strasse 21 1000"),
        ("Un cœur en deux mille quatre", "fr_CA", "un coeur en 2004"),
        ("İzmir IRMAK", "tr", "izmir ırmak"),
        ("I won't 藝術 go", "en,zh", "i will not 艺 术 go"),
    ],
)
def test_normalising(text, language, expected):
    assert normalise(text, language) == expected.split()


@pytest.mark.parametrize(
    ("reference", "marked"),
    [
        ("THE CAT SAT", "The *hat sat."),
        ("the cat sat", "the *big cat"),
        ("i will not go", "I won't go"),
        ("i will go", "I *won't go"),
        ("twenty one boxes", "21 boxes"),
        ("21 boxes", "twenty one *foxes"),
        ("22 boxes", "*twenty *one boxes"),
        ("about two hundred men", "about *one *hundred men"),
        ("it cost five dollars", "it cost $5 *today"),
        ("it cost $6", "it cost *five *dollars"),
        ("a well known man", "a *well-shown man"),
        ("so it is", "So, um, it - *was"),
        ("", "*words *here"),
        ("nothing heard", ""),
    ],
)
def test_labels(reference, marked):
    words = marked.split()
    labels = label_words(reference, [word.lstrip("*") for word in words])
    assert labels.tolist() == [not word.startswith("*") for word in words]


@pytest.mark.parametrize(
    ("language", "reference", "marked"),
    [
        ("zh", "金属艺术很美", "金 屬 藝術， *狠美。"),
        ("ja", "パンを三つ", "パ ン *が 3 つ。"),
        ("th", "น้ำที่นี่", "น้ ำ *ที นี่"),
        ("ar", "إنه يومٌ جميل", "انه يوم *جمل."),
        ("fr", "en 2004 il part", "En deux mille quatre, *ils part"),
        ("en,zh", "we will not 去北京", "We won't 去 *南京"),
    ],
)
def test_labels_in_other_languages(language, reference, marked):
    words = marked.split()
    labels = label_words(reference, [word.lstrip("*") for word in words], language)
    assert labels.tolist() == [not word.startswith("*") for word in words]
