"""Choosing spans, packing them, and voting their words into the first pass's."""

import numpy as np
import pytest

from asr.lattice.consensus import Slot
from asr.pipeline.segments import segments_of
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.excerpt import Excerpt, View
from asr.recogniser.interface import Style
from asr.records import Alternative
from asr.second_pass.spans import choose_spans, packed, unpacked
from asr.second_pass.vote import Ballot, vote
from asr.second_pass.word_errors import error_probabilities
from asr.segmentation.window import Window
from asr.settings import Settings

WHOLE = [Span(0.0, 30.0)]


def spoken(text, start_s=0.0, space=" ", **evidence):
    """Half a second a word. `_` is a pause, and `~` marks a word that is unsure."""
    slots = []
    for place, word in enumerate(text.split()):
        posterior, word = (0.6, word[1:]) if word[0] == "~" else (1.0, word)
        rivals = (Alternative(word, posterior), Alternative("rival", 0.2), Alternative("", 0.2))
        times = start_s + place / 2, start_s + (place + 1) / 2
        if word != "_":
            own = {"log_probability": -3.0 if posterior < 1 else -0.01} | evidence
            slots.append(Slot(space + word, rivals[: 1 if posterior == 1 else 3], *times, own))
    return slots


def ballot(slots, spans=WHOLE, share=0.5, omits=False):
    return Ballot(slots, 1 - error_probabilities(slots), spans, share, omits)


def splice(first, second, *others, **options):
    return vote(ballot(first), [ballot(second, *others, **options)])


def text_of(slots):
    return "".join(slot.written for slot in slots).strip()


@pytest.mark.parametrize(
    ("text", "span"),
    [
        ("a b c d e _ _ f g h i j k l m n o p", Span(3.0, 5.5, False, True)),
        ("a b c d e. _ _ F g h i j. K l m n o p", Span(3.0, 6.0)),
        ("a b c d e f. G h i. J k l m n o p", Span(3.0, 4.5)),
        ("a b c d e f g h i j k l m n o p", Span(2.0, 4.5, True, True)),
    ],
)
def test_a_span_has_context_and_is_cut_at_a_sentence_end_or_long_pause_nearby(text, span):
    words, gains = spoken(text), np.zeros(16)
    gains[6] = 2.0
    assert choose_spans(words, gains, 9.0, price=0.2, budget=1) == [span]
    assert choose_spans(words, gains / 10, 9.0, price=0.2, budget=1) == []


@pytest.mark.parametrize("budget", [0, 0.1, 0.25, 0.6])
def test_the_budget_is_kept_and_goes_to_the_best_words(budget):
    words, gains = spoken("a " * 60), np.random.default_rng(0).uniform(0, 0.5, 60)
    gains[40] = 5.0
    spans = choose_spans(words, gains, 30.0, price=0, budget=budget)
    assert 30 * budget - 1.5 <= sum(span.end_s - span.start_s for span in spans) <= 30 * budget + 1e-6
    assert any(span.start_s < 20 and span.end_s > 20.5 for span in spans) == (budget > 0)


def test_packing_keeps_samples_gains_speech_and_times_together():
    window = Window(np.arange(160_000, dtype=np.float32), speech=((1.5, 7.0),))
    gain = np.arange(1000, dtype=np.float32)[:, None].repeat(80, axis=1)
    short = packed(Excerpt(window, "en", (View(), View(gain, 0.1))), [Span(1.0, 2.0), Span(6.0, 8.0)])
    assert np.array_equal(short.window.samples, np.r_[16_000:32_000, 96_000:128_000])
    assert np.array_equal(short.views[1].gain[:, 0], np.r_[100:200, 600:800])
    assert np.array_equal(np.flatnonzero(short.is_speech), np.r_[50:200])
    slots = unpacked(spoken("_ a b"), short, window)
    assert [(slot.start_s, slot.end_s) for slot in slots] == [(1.5, 2.0), (6.0, 6.5)]


@pytest.mark.parametrize(
    ("first", "second", "result"),
    [
        ("Prices rise. Most pay.", "prices rise most pay", "Prices rise. Most pay."),
        ("Prices ~rice. ~Moist pay.", "prices rise most pay", "Prices rise. Most pay."),
        ("We saw ~fairies, then left.", "We saw ferries. Then left.", "We saw ferries, then left."),
        ("It went ~up. Most pay.", "it went _ most pay", "It went. Most pay."),
        ("Go. ~And then stop.", "Go _ then stop", "Go. Then stop."),
        ("Go. ~And I stop.", "Go _ I stop", "Go. I stop."),
        ("It went. _ Most pay.", "It went up. Most pay.", "It went up. Most pay."),
        ("Go. _ Then stop.", "Go, and then stop.", "Go. And then stop."),
        ("We met ~and there.", "We met Ann there.", "We met Ann there."),
        ("We met ~all day.", "We met. Old day.", "We met old day."),
        ("We met Ann there.", "We met ~and there.", "We met Ann there."),
        ("We ~met Ann there.", "", "We met Ann there."),
    ],
)
def test_clear_evidence_changes_a_word_and_the_punctuation_stands(first, second, result):
    slots = splice(spoken(first), spoken(second), WHOLE, 0.48)
    assert text_of(slots) == result
    assert all(slot.rivals[0].text == slot.written.strip() for slot in slots)


def test_a_pass_that_omits_hesitations_does_not_delete_a_sure_word():
    first, second = spoken("It was just so."), spoken("It was _ so.")
    assert text_of(splice(first, second, WHOLE, 0.68, omits=True)) == "It was just so."
    assert text_of(splice(first, second, WHOLE, 0.68)) == "It was so."


def test_a_script_without_spaces_gets_none():
    first, second = spoken("今天 ~天汽 很好。", space=""), spoken("今天 天气 很好", space="")
    assert text_of(splice(first, second, WHOLE, 0.75)) == "今天天气很好。"


def test_only_words_inside_a_span_change_and_bear_the_second_evidence():
    first, second = spoken("~a ~b ~c d ~e ~f"), spoken("B x d y", 0.5, second_model=1)
    slots = splice(first, second, [Span(0.5, 2.5, True, True)], 0.75)
    assert text_of(slots) == "a b x d e f"
    assert [slot.evidence.get("second_model", 0) for slot in slots] == [0, 0, 1, 1, 0, 0]
    assert text_of(splice(first, second, [Span(0.5, 2.5)], 1)) == "a B x d y f"


def test_a_word_that_is_timed_in_the_next_span_is_not_doubled():
    first, second = spoken("a b _ d e ~f g h"), spoken("a b f _ _ _ g h")
    slots = splice(first, second, [Span(0.0, 1.3), Span(2.5, 4.0)], 0.7)
    assert text_of(slots) == "a b d e f g h"
    assert [slot.start_s for slot in slots] == [slot.start_s for slot in first]


@pytest.mark.parametrize(
    ("texts", "result"),
    [
        (["We met ~and there.", "we met ~Ann there", "we met ~Ann there"], "We met Ann there."),
        (["We met and there.", "we met ~Ann there", "we met and there"], "We met and there."),
        (["We met _ there.", "we met Ann there", "we met Ann there"], "We met Ann there."),
        (["We met _ there.", "we met Ann there", "we met _ there"], "We met there."),
        (["We ~set Ann ~their.", "we met ~and there", "he met Ann there"], "We met Ann there."),
    ],
)
def test_two_of_three_systems_win_in_any_order(texts, result):
    first, *others = (ballot(spoken(text)) for text in texts)
    assert text_of(vote(first, others)) == text_of(vote(first, others[::-1])) == result


def test_a_place_has_the_weighted_mean_of_the_systems_that_heard_it():
    def sure(text, spans, share):
        return Ballot(spoken(text), [1.0] * 2, spans, share)

    slots = vote(sure("a x", (), 0.5), [sure("b y", WHOLE, 2 / 3), sure("c z", [Span(0, 0.5)], 0.8)])
    assert dict(slots[0].rivals) == pytest.approx({"a": 1 / 7, "b": 2 / 7, "c": 4 / 7})
    assert dict(slots[1].rivals) == pytest.approx({"x": 1 / 3, "y": 2 / 3})


@pytest.mark.parametrize("systems", [2, 3, 5])
def test_any_vote_leaves_words_in_order_with_posteriors_that_add_up(systems):
    random = np.random.default_rng(0)
    for _ in range(60):
        first, *others = (
            ballot(
                spoken(
                    " ".join(random.choice(["a", "~a", "b.", "~C,", "~d", "_"], 12)), random.uniform(0, 0.5)
                ),
                [Span(0.0, random.uniform(1, 3), False, True), Span(random.uniform(3, 4), 7.0, True)],
                random.random(),
            )
            for _ in range(systems)
        )
        slots = vote(first, others)
        words = [slot for slot in slots if slot.written]
        times = [time for word in words for time in (word.start_s, word.end_s)]
        assert times == sorted(times) and all(word.start_s < word.end_s for word in words)
        assert all(sum(r.posterior for r in slot.rivals) == pytest.approx(1, abs=0.01) for slot in slots)


def test_only_a_segment_that_was_decoded_again_has_two_passes():
    first, spans = spoken("a b c d e. F g ~h i j."), [Span(2.5, 5.0)]
    slots = splice(first, spoken("F g x i j.", 2.5), spans, 0.75)
    decoding = Decoding(Window(np.zeros(80_000)), "en", first, slots, 0.0, passes=2, redecoded=((2.5, 5.0),))
    segments = segments_of(decoding, [0.9] * 10, Settings(), Style())
    assert [(each.passes, each.first_pass_text, each.text) for each in segments] == [
        (1, "a b c d e.", "a b c d e."),
        (2, "F g h i j.", "F g x i j."),
    ]
