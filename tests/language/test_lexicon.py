import pytest

from asr.errors import InputError
from asr.language.lexicon import (
    cmu_lexicon,
    grapheme_lexicon,
    read_lexicon,
    units_of,
    whole_word_lexicon,
    write_lexicon,
)
from asr.language.text import split_words

EXPECTED = {"read": [("R", "IY", "D"), ("R", "EH", "D")], "café": [("K", "AE", "F", "EY")]}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("read R IY D\nread R EH D\ncafé K AE F EY\n", "utf-8"),
        (";;; title\r\n\r\nREAD  R IY1 D\r\nREAD(2)  R EH1 D # past\r\nCAFÉ  K AE0 F EY1", "utf-16"),
        ('word,pronunciation\nread,"R IY D"\n,\nread,R EH D\ncafé,K AE F EY\n', "utf-8-sig"),
        ("Word\tPhones\nread\tR IY D\t\nread\tR IY D\nread\tR EH D\ncafe\u0301\tK AE F EY\n", "utf-8"),
        ("read 0.7 R IY D\nread 0.3 R EH D\ncafé 1.0 K AE F EY\n", "utf-8"),
    ],
)
def test_a_lexicon_is_read_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "words").write_bytes(text.encode(encoding))
    assert read_lexicon(tmp_path / "words") == EXPECTED


def test_a_word_without_units_names_its_line(tmp_path):
    (tmp_path / "words").write_text("a AH\n\nlonely\n")
    with pytest.raises(InputError, match=r"words, line 3: the word 'lonely'"):
        read_lexicon(tmp_path / "words")


def test_cmudict_has_39_phones_and_keeps_variants():
    assert len(units_of(cmu_lexicon())) == 39
    assert set(cmu_lexicon()["read"]) == set(EXPECTED["read"])


def test_graphemes_keep_vowel_signs_and_survive_a_file(tmp_path):
    lexicon = grapheme_lexicon(["l'été", "नमस्ते", "3.5", "1,000", "#x", "+"]) | whole_word_lexicon(["2.5"])
    assert lexicon["l'été"] == [tuple("lété")]
    assert lexicon["नमस्ते"] == [tuple("नमस्ते")]
    write_lexicon(lexicon, tmp_path / "words")
    assert read_lexicon(tmp_path / "words") == lexicon


def test_words_lose_their_case_and_outer_punctuation():
    assert split_words("<s> “Don’t,” said the well-known Dr. No… </s>") == (
        ["don't", "said", "the", "well", "known", "dr", "no"]
    )
