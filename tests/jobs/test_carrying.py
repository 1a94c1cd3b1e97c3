"""Corrections, speakers and names on their way from one transcript to the next."""

from datetime import UTC, datetime

from asr.records import Segment, Transcript, Word
from jobs.results.carrying import Carrying
from jobs.results.corrected import corrected_segments
from jobs.results.corrections import Correction
from jobs.results.likeness import delays, still_said
from jobs.results.speaker_names import named_segments
from tests.support.results import rows
from tests.support.stand_in import STRONG_MODEL

NOW = datetime.now(UTC)


def segment(start_s, text, speaker=None, channel=0):
    """A word a second."""
    words = tuple(
        Word(word, start_s + n, start_s + n + 0.9, 0.9, speaker=speaker)
        for n, word in enumerate(text.split())
    )
    return Segment(channel, start_s, words[-1].end_s, text, 0.9, 20.0, 1, text, words, speaker=speaker)


def over(item, text):
    return Correction("/a.wav", item.channel, item.start_s, item.end_s, text, "v", NOW)


def shown(old, corrections, names, new, keeps_labels=False):
    carrying = Carrying(old, corrections, names, new, lambda *_: 0.0)
    machine, names = carrying.speakers(keeps_labels=keeps_labels)
    segments = named_segments(corrected_segments(machine, carrying.corrections()), names)
    return [(each.channel, each.speaker, each.text) for each in segments]


def test_turns_that_a_model_merges_are_cut_again():
    old = [segment(0, "how are you"), segment(3, "fine"), segment(4, "good to hear")]
    names = [over(old[0], "Ada"), over(old[1], "Bo")]
    assert shown(old, [], names, [segment(0.2, "who are you mine good to hear")]) == [
        (0, "Ada", "who are you"),
        (0, "Bo", "mine"),
        (0, None, "good to hear"),
    ]


def test_speech_that_was_missed_before_goes_to_its_voice():
    old = [segment(0, "hello there", "S1"), segment(10, "hi", "S2")]
    names = [over(old[0], "Ada"), over(old[1], "Bo")]
    turns = {0: ("hello there", "S2"), 3: ("excuse me", "S1"), 6: ("parcel", "S3"), 10: ("hi", "S1")}
    new = [segment(start_s, *turn) for start_s, turn in turns.items()]
    assert [each[1] for each in shown(old, [], names, new, keeps_labels=True)] == ["Ada", "Bo", "S3", "Bo"]
    assert [each[1] for each in shown(old, [], [], new, keeps_labels=True)] == ["S1", "S2", "S3", "S2"]


def test_a_correction_of_a_mix_is_shared_out_among_channels():
    old = [segment(0, "is that tim yes its me")]
    new = [segment(0, "is that tom"), segment(3, "yes its me", channel=1)]
    assert shown(old, [over(old[0], "Is that Kim? Yes, it's me.")], [], new) == [
        (0, None, "Is that Kim?"),
        (1, None, "Yes, it's me."),
    ]


def test_a_common_word_stays_in_its_sentence_where_both_speak_at_once():
    old = [segment(0, "clouds a cross the sky")]
    new = [segment(0, "he spoke to the scout"), segment(0.4, "white clouds across the sky", channel=1)]
    carrying = Carrying(old, [over(old[0], "clouds across the sky")], [], new, lambda *_: 0.0)
    assert [(each.channel, each.text) for each in carrying.corrections()] == [(1, "clouds across the sky")]


def test_names_come_back_from_a_mix_in_which_both_speak_at_once():
    apart = [
        segment(0, "hello is that the shop"),
        segment(3.1, "yes the shop here", channel=1),
        segment(9, "i want a kettle in red please"),
        segment(11.1, "okay", channel=1),
        segment(18, "we have one", channel=1),
    ]
    mix = [
        segment(0, "hello is that the shop shop here"),
        segment(9, apart[2].text),
        segment(18, "we had one"),
    ]
    names = [over(each, ["Ada", "Bo"][each.channel]) for each in apart]
    for fixes, lost in (([], {names[3]}), ([over(apart[3], "OK")], set())):
        there = Carrying(apart, fixes, names, mix, lambda *_: 0.0)
        machine, carried = there.speakers(keeps_labels=False)
        assert there.lost(carried) == lost
        back = shown(machine, there.corrections(), carried, apart)
        assert {(channel, speaker) for channel, speaker, _ in back} == {(0, "Ada"), (1, "Bo")}


def test_someone_who_never_speaks_alone_takes_no_other_name():
    apart = [segment(0, "one two three four five six"), segment(2.1, "quite so", channel=1)]
    mix = [segment(0, "one two"), segment(2, "quite so"), segment(4, "five six")]
    for middle, expected in (("Bo", "Bo"), ("Ada", None)):
        names = list(map(over, mix, ["Ada", middle, "Ada"]))
        assert shown(mix, [], names, apart) == [(0, "Ada", apart[0].text), (1, expected, "quite so")]
        (carrying := Carrying(mix, [], names, apart, lambda *_: 0.0)).speakers(keeps_labels=False)
        assert carrying.unnamed == (expected is None)


def test_what_was_left_behind_comes_back_only_where_it_is_still_said():
    old = [segment(0.13, "the ferry left the harbor"), segment(7.31, "most of them stayed inside")]
    fixes, names = (
        [over(old[0], "The fairy left the harbour"), over(old[1], old[1].text)],
        [over(old[0], "Ada")],
    )
    assert still_said([], names, old) == set(names)
    again = [segment(0.2, old[0].text), segment(7.4, old[1].text)]
    assert still_said(fixes, names, again) == {*fixes, *names}
    assert not still_said(fixes, names, [segment(2.2, old[0].text), segment(9.4, old[1].text)])
    assert not still_said(fixes, names, [segment(0.2, "we received the 25 boxes"), segment(7.4, "of 12")])


def test_a_short_recording_is_not_known_by_the_shape_of_one_word():
    def clip(word, rise):
        return Transcript(
            1, 16000, 1, "en", (segment(0, word),), loudness=(bytes([100, 100, *rise, 100, 100]),)
        )

    three, seven = [150, 190, 200, 196, 185, 170, 150], [160, 194, 196, 196, 190, 176, 140]
    assert delays(clip("three", three), clip("seven", seven), "/a.wav")(0.1, 0.4) is None
    assert delays(clip("three", three), clip("three", seven), "/a.wav")(0.1, 0.4) is not None
    assert delays(clip("three", three), clip("tree", three), "/a.wav")(0.1, 0.4) == 0


def test_speakers_outlive_a_redo_of_doubtful_transcripts(archive, transcribe, dest):
    archive.put("a.wav", "!confidence=0.2 a b c d e f g")
    transcribe("--speakers", 2)
    transcribe("--redo-below", 0.5, "--redo-model", STRONG_MODEL)
    assert [(row["speaker"], row["confidence"]) for row in rows(dest, "segments")] == [
        (label, 0.95) for label in ("S1", "S2", "S1")
    ]
    assert transcribe("--speakers", 2, "--dry-run").out == ""
