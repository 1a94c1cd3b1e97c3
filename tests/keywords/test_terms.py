import pytest
from hypothesis import given
from hypothesis import strategies as st

from asr.errors import InputError
from asr.keywords.letter_rules import english_rules, sound_out
from asr.keywords.spelling import readings_of, tokens_of
from asr.keywords.term_files import read_terms
from asr.keywords.terms import make_terms
from asr.scoring import normalise


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("Mr. Hall’s 21st", "mister hall 's twenty first"),
        ("“CAFÉ,”", "cafe"),
        ("Straße", "strasse"),
        ("well-known", "well known"),
        ("don't", "dont"),
        ("l'homme", "l homme"),
        ("U.S.A.", "usa"),
        ("R&D", "r and d"),
        ("$1,200.50", "one thousand two hundred dollars fifty"),
        ("3.5%", "three point five percent"),
        ("1905", "nineteen oh five"),
        ("the 1980s", "the nineteen eighties"),
        ("007", "zero zero seven"),
        ("北京大学", "北 京 大 学"),
        ("हिन्दी,", "हिन्दी"),
        ("%_*", ""),
    ],
)
def test_tokens(text, tokens):
    assert tokens_of(text) == tuple(tokens.split())


@given(st.integers(2, 10**9))
def test_whispers_normaliser_reads_a_spelled_number_back(number):
    assert normalise(" ".join(tokens_of(f"{number:,}"))) == [str(number)]


@given(st.text("as'’.,-$%& 019²½٣é北\u0301"))
def test_any_text_has_a_reading_without_empty_tokens(text):
    assert all(all(reading) for reading in readings_of(text))


def test_rules_sound_out_names():
    assert " ".join(sound_out("quimbly", english_rules())) == "K W IH M B L IY"
    assert sound_out("москва", english_rules()) == ()


@pytest.mark.parametrize(
    "content",
    [
        "Zoë Smith\nengine room\n".encode(),
        '# mine\r\n\r\n Zoë Smith ;\r\n"engine room"'.encode("utf-16"),
        "Keyword\nZoë Smith\nengine room\n".encode("utf-8-sig"),
        "Watch list\nid;Term\n1;Zoë Smith\n;\n2;engine room\n".encode("cp1252"),
        "Watch list,\n,\nMarch,\nterm,note\nZoë Smith,a\nengine room,b\n".encode(),
        "```\nZoë Smith\nengine room\n```\n".encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "terms").write_bytes(content)
    assert read_terms(tmp_path / "terms") == ["Zoë Smith", "engine room"]


def test_a_heading_s_word_further_down_a_list_is_a_term(tmp_path):
    (tmp_path / "terms").write_text("loan\nrate\nterm\nfee\n")
    assert read_terms(tmp_path / "terms") == ["loan", "rate", "term", "fee"]


@pytest.mark.parametrize(("content", "message"), [("\n# none\n", "no terms"), ("a\n" + "b" * 201, "line 2")])
def test_unusable_files(tmp_path, content, message):
    (tmp_path / "terms").write_text(content)
    with pytest.raises(InputError, match=message):
        read_terms(tmp_path / "terms")


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "terms", "wb") as file:
        file.truncate(1 << 34)
    with pytest.raises(InputError, match="at most 4 MB"):
        read_terms(tmp_path / "terms")


def test_too_many_terms():
    with pytest.raises(InputError, match="limit"):
        make_terms(map(str, range(10_001)))
