"""From an untimed transcript to clips, with first passes whose times are known."""

from io import BytesIO
from itertools import repeat

import numpy as np
import pytest
import soundfile

from asr.errors import InputError
from asr.pipeline.aligning.transcript import aligned
from asr.records import Recording, Segment, Transcript, Word
from asr.settings import Settings
from asr.training.finetune.clips import Clip, JoinedClips, duration_s, hold_out, join_clips, write_clips
from asr.training.finetune.phrases import Phrase, aligned_phrases, spoken_text
from jobs.execution.typed import typed_texts
from jobs.review.importing.edited_files import lines_of_text

soundfile.write(EMPTY := BytesIO(), np.zeros(160), 16000, format="WAV")
HEARD = (
    "The ferry left the harbor early.",
    "Most passengers stayed inside.",
    "Nobody saw the island before dark.",
)


def first_pass(sentences, language="en", pause_s=1.0):
    """A word lasts half a second, and the first begins at 5 s."""
    segments, time_s = [], 5.0
    for sentence in sentences:
        words = [Word(w, time_s + n / 2, time_s + n / 2 + 0.5, 0.9) for n, w in enumerate(sentence.split())]
        text = sentence.replace(" ", "") if language == "zh" else sentence
        segments.append(Segment(0, time_s, words[-1].end_s, text, 0.9, 20.0, 1, text, tuple(words)))
        time_s = words[-1].end_s + pause_s
    return Transcript(time_s, 16000, 1, language, tuple(segments))


def matching_phrases(text, heard):
    """No phones are fitted, as the audio is empty."""
    recording = Recording("empty.wav", lambda: BytesIO(EMPTY.getvalue()))
    return aligned_phrases(
        aligned(recording, typed_texts(lines_of_text(text, "text"), heard), heard, Settings())
    )


def texts(text, heard=HEARD, **options):
    return [phrase.text.strip() for phrase in matching_phrases(text, first_pass(heard, **options))]


def test_phrases_have_the_transcripts_words_and_the_first_passs_times():
    text = "The Fairey left the harbour early.\r\nMost passengers stayed in. Nobody saw Ireland before dark."
    assert matching_phrases(text, first_pass(HEARD)) == [
        Phrase(3.0, 8.5, " The Fairey left the harbour early.", "en"),
        Phrase(8.5, 11.5, " Most passengers stayed in.", "en"),
        Phrase(11.5, 16.0, " Nobody saw Ireland before dark.", "en"),
    ]


def test_speech_without_text_and_text_without_speech_are_left_out():
    more = (*HEARD, "We waited on deck.", "Then it rained.")
    assert texts(" ".join(more[:2] + more[3:]), more) == [*more[:2], *more[3:]]
    assert texts(" ".join(["A heading that nobody reads\n", *HEARD])) == list(HEARD)
    assert texts(" ".join([*HEARD[:2], "Nobody saw"])) == list(HEARD[:2])


def test_what_a_tag_stands_for_is_not_learnt():
    assert texts(" ".join(HEARD).replace("passengers", "[NAME]")) == [HEARD[0], HEARD[2]]


def test_a_translation_matches_nowhere():
    with pytest.raises(InputError, match="another recording"):
        texts("Die Fähre verließ früh den Hafen. Fast alle blieben drinnen. Niemand sah die Insel.")


@pytest.mark.parametrize("case", [str.upper, str.lower, str.title])
@pytest.mark.parametrize("mark", ["", " ;", ","])
def test_text_in_any_style_takes_the_first_passs_case_and_punctuation(case, mark):
    text = case(f"the fairey left{mark} the harbor earlier many passengers stayed inside")
    assert texts(text, HEARD[:2]) == ["The fairey left the harbor earlier.", "Many passengers stayed inside."]


def test_fillers_and_numerals_stay_as_the_recogniser_writes_them():
    heard = ["Okay, we had um eight boxes on the ferry.", "Uh, most passengers stayed inside."]
    assert texts("OK we had, uhm, 8 boxes on the ferry. Most passengers stayed inside.", heard) == heard


def test_a_script_without_spaces_is_aligned_by_letter():
    heard = ["今天 天气 很 好。", "我们 去 公园 散步。"]
    assert texts("今天天汽很好。我们用GPS去公园散步。", heard, language="zh") == [
        "今天天汽很好。",
        "我们用GPS去公园散步。",
    ]


def test_speech_without_pauses_is_cut_to_fit_a_window():
    text = " ".join(HEARD * 12)
    phrases = matching_phrases(text, first_pass(HEARD * 12, pause_s=0))
    assert "".join(phrase.text for phrase in phrases).strip() == text
    assert max(phrase.end_s - phrase.start_s for phrase in phrases) <= 30


def test_what_nobody_says_is_taken_out_of_a_transcript():
    text = '\ufeffDr. Lee: Say "ah" [coughs].\nSPEAKER 2: Ah (laughs) at 10:30.'
    assert spoken_text(text) == "Say ah. Ah at 10:30."
    assert spoken_text("Remember: be early.") == "Remember: be early."


@pytest.mark.parametrize("blocks", [1, 7, 500])
def test_clips_hold_their_spans_and_part_in_the_quiet(tmp_path, blocks):
    audio = np.random.default_rng(0).uniform(-1, 1, (2, 80000)).astype(np.float16).astype(np.float32)
    audio[0, 33360:33840] = 0
    spans = [(1, 2, 0), (2, 3, 0), (2.5, 9, 1), (6, 7, 0), (0, 1, 2)]
    phrases = [Phrase(start_s, end_s, "a", "en", channel) for start_s, end_s, channel in spans]
    clips = write_clips(np.array_split(audio, blocks, axis=1), phrases, tmp_path / "clips")
    for clip, expected in zip(
        clips, [audio[0, 16000:33600], audio[0, 33600:48000], audio[1, 40000:]], strict=True
    ):
        np.testing.assert_array_equal(JoinedClips([clip]).samples(tmp_path), expected)


def test_murmur_is_the_archives_own_sound_under_the_speech(tmp_path):
    times = np.arange(32000) / 16000
    audio = np.sin(2 * np.pi * np.where(times < 1, 300, 2000) * times).astype(np.float32)
    spans = [Phrase(0, 1, "a", "en"), Phrase(1.5, 2, "b", "en")]
    said, *noise = write_clips([audio[None]], spans, tmp_path / "clips")
    plain, noisy, again = (JoinedClips([said]).samples(tmp_path, own, 1) for own in ([], noise, noise))
    np.testing.assert_array_equal(noisy, again)
    assert noisy.dtype == np.float32 and np.abs(np.fft.rfft(noisy - plain)).argmax() == 2000
    assert 2 <= 20 * np.log10(plain.std() / (noisy - plain).std()) <= 14


def recording(name, count, language="en"):
    return [Clip(name, 64000 * n, 64000, f" {n}", language) for n in range(count)]


def test_utterances_fit_a_window_and_keep_to_one_language():
    clips = [*recording("a", 9), *recording("b", 2, "de"), *recording("c", 1)]
    utterances = join_clips(clips, repeat(99))
    assert [(each.language, duration_s(each.clips)) for each in utterances] == [
        ("de", 8),
        ("en", 28),
        ("en", 12),
    ]


def test_whole_recordings_are_held_out_where_they_can_be():
    recordings = [recording("long", 60), *(recording(name, 10) for name in "abcd")]
    training, held_out = hold_out(recordings)
    assert held_out == recordings[1] + recordings[2]
    assert training == recordings[0] + recordings[3] + recordings[4]
    assert hold_out(recordings[:1]) == (recordings[0][:51], recordings[0][51:])
