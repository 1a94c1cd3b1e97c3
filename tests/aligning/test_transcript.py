"""Typed text against a first pass whose times are known. It is not English, so no audio is read."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asr.errors import InputError
from asr.pipeline.aligning import matching
from asr.pipeline.aligning.transcript import aligned
from asr.records import UNPLACED, Recording, Segment, Transcript, Word
from asr.redaction.redactor import Redactor
from asr.redaction.removal import OTHER, removed, with_margin
from asr.redaction.rules import Rules
from asr.settings import Settings
from jobs.execution.typed import typed_texts
from jobs.results.corrected import corrected_segments
from jobs.results.corrections import Correction
from jobs.results.speaker_names import named_segments
from jobs.review.importing.edited_files import lines_of_text

SAID = [
    "Wo sind Sie geboren?",
    "In Hamburg, im Jahr 1941, gleich neben dem Hafen.",
    "Was hat Ihr Vater gemacht?",
    "Er fuhr zur See und kam nur selten nach Hause.",
]


def first_pass(sentences, language="de"):
    """A word lasts half a second, and a second's pause follows each sentence."""
    segments, time_s = [], 5.0
    for sentence in sentences:
        words = [Word(w, time_s + n / 2, time_s + n / 2 + 0.5, 0.95) for n, w in enumerate(sentence.split())]
        span = time_s, words[-1].end_s
        segments.append(Segment(0, *span, sentence, 0.95, 20.0, 1, sentence, tuple(words), language=language))
        time_s = words[-1].end_s + 1
    return Transcript(time_s, 16000, 1, language, tuple(segments))


def align(text, heard=None):
    heard = heard or first_pass(SAID)
    return aligned(Recording("a.wav", None), typed_texts(lines_of_text(text, "a"), heard), heard, Settings())


def words(transcript):
    return [word for segment in transcript.segments for word in segment.words]


def placed(transcript):
    return [(word.word, word.start_s, word.end_s) for word in words(transcript) if word.end_s > word.start_s]


def gibberish(count, seed):
    chance = random.Random(seed)
    vocabulary = ["".join(random.Random(n).choices("aeiourstnlk", k=3 + n % 5)) for n in range(500)]
    return chance.choices(vocabulary, [1 / rank for rank in range(1, 501)], k=count)


def test_headings_notes_and_timecodes_get_no_time_and_labels_name_the_speakers():
    found = align(
        f"Archiv der Stadt\nDatum: 3. Mai 1984\n\nFRAGE: {SAID[0]}\n[00:00:08] Frau Voß: [lacht] {SAID[1]}\n"
        f"Die Eltern\nFRAGE: {SAID[2]}\nFrau Voß: Er fuhr zur See (hustet)\nund kam nur selten nach Hause."
    )
    assert placed(found) == placed(first_pass(SAID))
    assert [(each.speaker, each.text, each.model == UNPLACED) for each in found.segments] == [
        (None, "Archiv der Stadt Datum: 3. Mai 1984", True),
        ("FRAGE", SAID[0], False),
        ("Frau Voß", f"[lacht] {SAID[1]}", False),
        (None, "Die Eltern", True),
        ("FRAGE", SAID[2], False),
        ("Frau Voß", "Er fuhr zur See (hustet) und kam nur selten nach Hause.", False),
    ]
    assert all((word.confidence == 0) == (word.start_s == word.end_s) for word in words(found))
    assert found.warnings == ("some of the transcript could not be placed (9 words, at 0:00:05, 0:00:12)",)


def test_a_misheard_word_beside_an_added_passage_keeps_its_place():
    added = "Das habe ich viele Jahre später beim Lesen noch ergänzt."
    found = align(" ".join([SAID[0], SAID[1].replace("Hafen", "Dock"), added, *SAID[2:]]))
    assert [each.text for each in found.segments if each.model == UNPLACED] == [added]


def test_redaction_reaches_what_was_not_placed_and_what_the_typist_left_out():
    heard = first_pass([*SAID[:2], "Meine Nummer ist 0383016187 falls Sie noch Fragen haben.", *SAID[2:]])
    found = align(" ".join([*SAID, "[Telefon: 040 5551234]"]), heard)
    clean = Redactor(Rules(("numbers",)))(found)
    assert "555" not in repr(clean) and clean.heard is None
    number = heard.segments[2].words[3]
    assert any(each.start_s <= number.start_s and number.end_s <= each.end_s for each in clean.redactions)


def test_a_secret_in_an_unplaced_passage_takes_only_its_own_words_unless_a_reviewer_chose_it():
    found = align(" ".join([*SAID, "Viele Jahre später rief sie unter 040 5551234 wieder bei uns an."]))
    clean = Redactor(Rules(("numbers",)))(found)
    last = clean.segments[-1]
    assert (last.model, last.text) == (
        UNPLACED,
        "Viele Jahre später rief sie unter [NUMBER] wieder bei uns an.",
    )
    assert "555" not in repr(clean) and removed(clean, ()) == clean
    chosen = with_margin(last.channel, OTHER, last.start_s, last.end_s)
    assert "Jahre" not in removed(clean, [chosen]).segments[-1].text


def test_subtitles_give_their_words_and_voices_but_not_their_times():
    cues = (f"01:0{n}.000 --> 01:0{n}.900\n<v {'AB'[n % 2]}><i>{text}</i>" for n, text in enumerate(SAID))
    found = align("\n\n".join(["WEBVTT", *cues]))
    assert placed(found) == placed(first_pass(SAID))
    assert [each.speaker for each in found.segments] == list("ABAB")


def test_what_looks_like_an_aside_is_speech_where_it_is_heard():
    text = "Er sagte: komm (wenn du kannst) um 10:30 zu mir"
    assert [each[0] for each in placed(align(text, first_pass([text.replace("(", "")])))] == text.split()


def test_a_wrong_word_is_doubted_and_another_spelling_is_not():
    text = " ".join(SAID).replace("Vater", "Onkel").replace("1941", "neunzehnhunderteinundvierzig")
    found = align(text.replace("nach Hause", "nachhause"))
    assert [(word.word, word.start_s) for word in words(found) if word.confidence < 0.8] == [("Onkel", 15.0)]
    assert min(word.confidence for word in words(found)) < 0.2


def test_a_script_without_spaces_keeps_its_spelling():
    heard = first_pass(["今天 天氣 很 好。", "我們 去 公園 散步。"], "zh")
    found = align("甲：今天天气很好。\n乙：我们去公园散步。", heard)
    assert [(each.speaker, each.text, each.start_s, each.end_s) for each in found.segments] == [
        ("甲", "今天天气很好。", 5, 7),
        ("乙", "我们去公园散步。", 8, 10),
    ]


def test_each_party_of_a_call_keeps_its_channel():
    heard = first_pass(SAID)
    heard = replace(heard, segments=tuple(replace(s, channel=n % 2) for n, s in enumerate(heard.segments)))
    found = align(" ".join(SAID).replace("Was hat", "Wer tat"), heard)
    assert [(each.channel, each.start_s) for each in found.segments] == [
        (each.channel, each.start_s) for each in heard.segments
    ]


@pytest.mark.parametrize("cells", [1 << 22, 1 << 12])
@pytest.mark.parametrize("repeats", [1, 3])
def test_passages_that_were_left_out_or_added_move_no_other_word(monkeypatch, cells, repeats):
    monkeypatch.setattr(matching, "_MOST_CELLS", cells)
    said = gibberish(600 // repeats, 1) * repeats
    typed = [*enumerate(said)]
    typed[400:400] = ((None, word) for word in gibberish(80, 2))
    del typed[100:170]
    found = align(" ".join(word for _, word in typed), first_pass([" ".join(said)]))
    pairs = list(zip(typed, words(found), strict=True))
    assert np.mean([word.start_s == 5 + at / 2 for (at, _), word in pairs if at is not None]) > 0.99
    assert np.mean([word.confidence == 0 for (at, _), word in pairs if at is None]) > 0.95
    assert found.warnings[1].startswith("the transcript leaves out speech (70 words, at 0:00:5")


def test_either_side_may_be_a_part_of_the_other_but_another_recording_fails():
    said = gibberish(2000, 1)
    whole, part = " ".join(said), " ".join(said[900:960])
    assert placed(align(part, first_pass([whole])))[0] == (said[900], 455, 455.5)
    assert [each[0] for each in placed(align(whole, first_pass([part])))] == part.split()
    for text, heard in ((" ".join(gibberish(2000, 2)), [whole]), (SAID[3], SAID[:1]), (SAID[0], [])):
        with pytest.raises(InputError, match="the transcript is of another recording"):
            align(text, first_pass(heard))


@given(
    st.lists(
        st.tuples(st.integers(0, 27), st.sampled_from([*"\n—…?«»♪", "[x]", "(y z)", "ähm", "$5", "日本"]))
    )
)
def test_whatever_is_typed_between_the_words_is_kept_and_times_stay_in_order(additions):
    typed = " ".join(SAID).split()
    for place, addition in additions[:6]:
        typed.insert(place, addition)
    found = align(" ".join(typed))
    assert "".join(found.text.split()) == "".join("".join(typed).split())
    edges = [time_s for word in words(found) for time_s in (word.start_s, word.end_s)]
    assert edges == sorted(edges) and edges[0] >= 0 and edges[-1] <= found.duration_s


def test_unplaced_segments_keep_their_own_speakers_and_words_through_a_review():
    added = "B: Das habe ich beim Lesen noch ergänzt.\nA: Dazu hätte ich später gerne mehr gewusst."
    segments = align(f"A: {SAID[0]}\nB: {SAID[1]}\n{added}\nDie Eltern\nA: {SAID[2]}\nB: {SAID[3]}").segments
    assert [each.speaker for each in segments] == ["A", "B", "B", "A", None, "A", "B"]

    def row(start_s, end_s, text):
        return Correction("a.wav", 0, start_s, end_s, text, None, None)

    names = [row(each.start_s, each.end_s, "Bo") for each in segments if each.speaker == "B"]
    assert [e.speaker for e in named_segments(segments, names)] == ["A", "Bo", "Bo", "A", None, "A", "Bo"]
    gap = row(segments[1].end_s, segments[5].start_s, "Ach so.")
    filled = corrected_segments(segments, [gap])
    assert {each.text for each in filled} == {"Ach so.", *(each.text for each in segments)}
