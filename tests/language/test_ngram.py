import itertools
import math

import numpy as np
import pytest

from asr.errors import InputError
from asr.language.arpa import read_arpa, write_arpa
from asr.language.kneser_ney import estimate_ngram
from asr.language.ngram import END, START, NgramModel
from jobs.cli import main

ARPA = """made by hand
\\data\\
ngram 1=4
ngram 2=2
ngram 3=2

\\1-grams:
-99 <s> -0.5
-0.7 </s>
-0.4 A -0.2
-0.6 B -0.1

\\2-grams:
-0.3 <s> A -0.25
-0.15 A B

\\3-grams:
-0.05 <s> A B
-0.02 B A A

\\end\\
"""


def log10_after(model, history, word):
    state = model.start
    for earlier in history:
        state = model.step(state, earlier)[1]
    return model.step(state, word)[0] / math.log(10)


def markov_text(seed, count):
    """Sentences from a known bigram, and the perplexity that it gives them."""
    table = np.random.default_rng(0).dirichlet(np.full(12, 0.5), 12) * 0.9 + 0.1 * np.eye(12)[0]
    random, sentences, log_probs = np.random.default_rng(seed), [], []
    for _ in range(count):
        path = [0, random.choice(12, p=table[0])]
        while path[-1]:
            path.append(random.choice(12, p=table[path[-1]]))
        sentences.append([f"w{word}" for word in path[1:-1]])
        log_probs += np.log(table[path[:-1], path[1:]]).tolist()
    return sentences, math.exp(-np.mean(log_probs))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("history", "word", "expected"),
    [
        ("a", "b", -0.05),
        ("a", END, -0.25 - 0.2 - 0.7),
        ("", "b", -0.5 - 0.6),
        ("b", "a", -0.1 - 0.4),
        ("ba", "a", -0.02),  # The file lacks the bigram that this trigram continues.
        ("ba", "b", -0.15),
    ],
)
def test_backing_off_by_hand(tmp_path, encoding, history, word, expected):
    (tmp_path / "lm").write_text(ARPA, encoding, newline="\r\n")
    assert log10_after(read_arpa(tmp_path / "lm"), history, word) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.15 A B", "-0,15 A B", "line 15: expected a log probability"),
        ("-0.15 A B", "-0.15 A", "line 15: expected a log probability"),
        ("-0.15 A B", "nan A B", "line 15: expected a log probability"),
        ("-0.15 A B", "0.15 A B", "line 15: expected a log probability"),
        ("-0.15 A B", "-0.15 A C", "line 15: the word 'C' is not among"),
        ("-0.15 A B\n", "", "line 16: the header announces 2 2-grams, but 1"),
        ("ngram 2=2", "ngram 2=two", "line 4: expected 'ngram 2=COUNT'"),
        ("\\2-grams:", "\\3-grams:", "line 13: .* is not the next section"),
        ("\\end\\\n", "", "line 20: the file stops"),
        ("\\data\\", "", "line 21: .* not an ARPA file"),
        ("</s>", "stop", "line 21: the 1-grams must include"),
    ],
)
def test_a_broken_arpa_file_names_its_line(tmp_path, old, new, message):
    (tmp_path / "lm.arpa").write_text(ARPA.replace(old, new))
    with pytest.raises(InputError, match=f"lm.arpa, {message}"):
        read_arpa(tmp_path / "lm.arpa")


@pytest.mark.parametrize(("order", "count"), [(1, 200), (2, 200), (3, 1), (3, 200), (5, 1), (5, 200)])
def test_every_history_has_a_distribution(order, count):
    model = estimate_ngram(markov_text(1, count)[0], order, ["unseen"])
    for state in np.unique(model.trie.states)[:200]:
        total = sum(math.exp(model.step(state, word)[0]) for word in model.words if word != START)
        assert total == pytest.approx(1, abs=1e-4)


def test_a_word_that_follows_only_one_other_is_unlikely_elsewhere():
    text = [["san", "francisco"]] * 10 + [[word, "bay"] for word in "abcde"]
    model = estimate_ngram(text, 2, ["new"])
    assert log10_after(model, ["new"], "bay") > log10_after(model, ["new"], "francisco")


def test_perplexity_approaches_that_of_the_source():
    held_out, truth = markov_text(2, 300)
    assert estimate_ngram(markov_text(1, 2000)[0], 2).perplexity(held_out).value == pytest.approx(
        truth, rel=0.02
    )
    assert NgramModel.word_loop("abc").perplexity([["a", "x", "c"]]) == pytest.approx((4, 3, 1))


def test_pocketsphinx_reads_our_arpa_alike(tmp_path):
    pocketsphinx = pytest.importorskip("pocketsphinx")
    model, logs = estimate_ngram(markov_text(1, 100)[0]), pocketsphinx.LogMath()
    write_arpa(model, tmp_path / "lm.arpa")
    peer = pocketsphinx.NGramModel(pocketsphinx.Config(), logs, str(tmp_path / "lm.arpa"))
    for first, second, third in itertools.product(["w1", "w2", "w5", "w9"], repeat=3):
        theirs = logs.log_to_log10(peer.prob([third, second, first]))
        assert log10_after(model, [first, second], third) == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize("name", ["lm.arpa", "lm.arpa.gz"])
def test_train_lm_writes_a_model_and_prints_perplexity(tmp_path, capsys, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "train.txt").write_text("The cat sat.\n\nthe dog sat\n")
    (tmp_path / "test.csv").write_text("path,text\na.wav,the bird sat down\n")
    (tmp_path / "more.txt").write_text("Down\n")
    with pytest.raises(SystemExit, match="0"):
        main(["train", "lm", "train.txt", "--out", name, "--test", "test.csv", "--vocabulary", "more.txt"])
    value = read_arpa(tmp_path / name).perplexity([["the", "bird", "sat", "down"]]).value
    assert capsys.readouterr().out == f"perplexity {value:.1f} on 4 words, of which 25.00% are unknown\n"
