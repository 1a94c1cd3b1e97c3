"""The gate and the vote after a strong first model, and the style of their text."""

from dataclasses import replace
from math import log

import numpy as np
import pytest

from asr.confidence.features import omission_features, word_features
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.excerpt import View
from asr.records import Alternative
from asr.second_pass.arbiter import arbitrated, arbitrated_views
from asr.second_pass.capitals import with_agreeing_marks, with_capitals
from asr.second_pass.differences import stretches, text_of
from asr.second_pass.gate import doubtful_window
from asr.segmentation.window import Window
from asr.settings import Settings

STEP_S, UNSURE = 0.4, 0.05


def slots(text, sure=0.999):
    """A word with a star is unsure, and a dash is a word's time without one."""
    found = []
    for place, word in enumerate(text.split()):
        posterior, word = (UNSURE, word[:-1]) if word.endswith("*") else (sure, word)
        rivals = Alternative(word, posterior), Alternative("other", min(posterior, 1 - posterior) / 2)
        if word != "-":
            span = place * STEP_S, (place + 1) * STEP_S
            found.append(Slot(f" {word}", rivals, *span, {"log_probability": log(posterior)}))
    return found


def decoding(text, sure=0.999, voted=None):
    window = Window(np.zeros(round(16000 * STEP_S * len(text.split())), np.float32))
    return Decoding(window, "en", slots(text, sure), voted or slots(text, sure), 20.0)


def voted(first, second, sure=0.999, spans=None, lead=-1.0):
    own = decoding(first, sure)
    spans = spans or [Span(0, own.window.duration_s)]
    return arbitrated(own, slots(second, sure), spans, lambda *_: lead)


@pytest.mark.parametrize(
    ("first", "second", "language"),
    [
        ("It is twenty five dollars, okay", "it's $25. OK", "en"),
        ("um the colour of the x ray", "The color of the X-ray", "en"),
        ("All right then", "alright, then", "en"),
        ("five five five", "555", "en"),
        ("die Opengl-spezifikation zwanzig", "Die OpenGL Spezifikation 20", "de"),
        ("この かば ん は", "こ の かばん は。", "ja"),
    ],
)
def test_style_is_no_disagreement(first, second, language):
    found = list(stretches(slots(first), slots(second), language))
    assert all(each.agrees for each in found)
    assert text_of([word for each in found for word in each.first]).strip() == first


def test_another_number_is_one():
    found = stretches(slots("pay twenty five now"), slots("pay 29 now"), "en")
    assert [(text_of(s.first), text_of(s.second)) for s in found if not s.agrees] == [(" twenty five", " 29")]


def test_the_surer_model_wins_each_stretch_and_the_first_keeps_its_style():
    found = voted("She tells* us twenty five sea shells, now.", "she sells us 25 - sea smells* now")
    assert text_of(found) == " She sells us twenty five sea shells, now."
    assert found[1].rivals[0].text == "sells" and found[1].rivals[0].posterior < 0.999
    features = word_features(decoding("a b c d e f g h", voted=found))
    assert features["is_disputed"].tolist() == [0, 1, 0, 0, 0, 0, 1, 0]
    assert (features["is_agreed"] + features["is_disputed"] == 1).all()


def test_words_that_the_first_model_rules_out_lose_a_close_dispute():
    texts = (text_of(voted("we sell* it", "we sail* it", lead=lead)) for lead in (-0.1, -30))
    assert list(texts) == [" we sail it", " we sell it"]


def test_a_dropped_passage_is_filled_in_order():
    found = voted("We left. - - - - - - Good.", "We left. Have you ever been there before? Good.")
    assert text_of(found) == " We left. Have you ever been there before? Good."
    edges = [time for slot in found for time in (slot.start_s, slot.end_s)]
    assert edges == sorted(edges)


def test_an_outvoted_extra_word_counts_towards_the_missed_ones():
    found = voted("we - left", "we* all* left*")
    assert text_of(found) == " we left"
    assert omission_features(decoding("a b c", voted=found), [1, 1])["losing_words"] > 0


def test_disputes_count_towards_the_missed_words_only_where_noise_does_not_explain_them():
    quiet = decoding("a b c d", voted=voted("we met in Rome", "we sat* at* home*"))
    assert omission_features(quiet, [1] * 4)["disputes_in_quiet"] > 0
    assert omission_features(replace(quiet, noise=0.0), [1] * 4)["disputes_in_quiet"] == 0


def test_outside_its_spans_and_at_a_rough_edge_the_second_model_has_no_say():
    found = voted("a* b* c d* e", "- x c y e", spans=[Span(STEP_S, 5 * STEP_S, starts_roughly=True)])
    assert text_of(found) == " a b c y e"


def with_view(own, heard, lead=0.0):
    own = replace(own, views=(*own.views, View()))
    return replace(own, slots=arbitrated_views(own, heard, [Span(0, own.window.duration_s)], lambda *_: lead))


@pytest.mark.parametrize(("lead", "word"), [(10, "y"), (-10, "x")])
def test_between_views_the_text_wins_that_all_of_them_find_likelier(lead, word):
    found = with_view(decoding("a x* c"), slots("a y* c"), lead)
    assert text_of(found.slots) == f" a {word} c"
    features = word_features(found)
    assert features["is_disputed_by_view"].tolist() == [0, 1, 0] and not features["is_agreed"].any()


def test_a_word_has_the_mean_evidence_of_the_views_and_no_support_from_one_that_differs():
    def heard(text, level):
        own = {"middle_entropy": level, "log_rival_mass": -level}
        return [replace(slot, evidence=slot.evidence | own) for slot in slots(text)]

    found = with_view(decoding("a x", voted=heard("a x", 3)), heard("a x", 6))
    features = word_features(with_view(found, heard("a y", 9), lead=-30))
    assert np.exp(features["log_middle_entropy"]) == pytest.approx([6, 6], abs=0.01)
    assert features["views_log_rival_mass"] == pytest.approx([-6, -3])


def test_text_without_marks_borrows_the_second_models():
    first = "so we met anna in rome and then we left did you go too"
    second = "So we met Anna in Rome, and then we left. Did you go too?"
    assert text_of(voted(first, second)).strip() == second


@pytest.mark.parametrize(
    ("text", "is_called"),
    [
        ("We met in Rome, and then we left.", False),
        ("We met in Rome*, and then* we left.", True),
        ("We met. - - - - - - We left.", True),
        ("- - -", True),
        ("so we met anna in rome and then we left did you go too", True),
        ("Well, " + "on and " * 17 + "on.", False),
        ("Well, " + "on and " * 25 + "on.", True),
    ],
)
def test_the_gate_passes_doubt_unwritten_speech_and_text_without_marks(text, is_called):
    assert bool(doubtful_window(decoding(text), Settings())) == is_called


def test_a_doubled_mark_is_written_once_and_an_ellipsis_stays():
    assert with_capitals(["past??", "No..", "Well..."], "en") == ["past?", "No.", "Well..."]
    assert with_capitals(["Okay.,", "and", "etc.,", "too"], "en") == ["Okay.", "And", "etc.,", "too"]


@pytest.mark.parametrize(
    ("heard", "written"),
    [
        ("fifty meters | That's far.", "fifty meters. That's far."),
        ("getting worse, | So I came.", "getting worse, so I came."),
        ("Um No. Okay, And how?", "Um no. Okay, and how?"),
        ("the change | Sweetwater saw", "the change Sweetwater saw"),
        ("I read | The Times and Take That sang", "I read The Times and Take That sang"),
    ],
)
def test_a_capital_and_the_mark_before_it_agree_by_the_pause(heard, written):
    """A bar is a long pause."""
    words = heard.replace(" |", "|").split()
    pauses_s = [float(word.endswith("|")) for word in words[:-1]]
    assert "".join(with_agreeing_marks([f" {word.rstrip('|')}" for word in words], pauses_s)) == f" {written}"


def test_capitals_follow_sentence_ends_but_not_abbreviations():
    words = [f" {word}" for word in "j.d. Smith left. then i'm at 5 p.m. today, really?. yes. iPhone".split()]  # noqa: SIM905
    assert (
        "".join(with_capitals(words, "en"))
        == " J.D. Smith left. Then I'm at 5 p.m. today, really? Yes. iPhone"
    )
