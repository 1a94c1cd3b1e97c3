"""What corrections teach, and where a learnt term is written."""

import pytest

from asr.keywords.lessons import MOST_LESSONS, Edit, lessons_of
from asr.pipeline.respelling import Respeller
from asr.records import Alternative, Arc, Segment, Word
from asr.settings import Lesson


@pytest.mark.parametrize(
    ("language", "heard", "typed", "term", "mistakes"),
    [
        ("en", "I spoke to a Conco today", "I spoke to Okonkwo today", "Okonkwo", ("a conco",)),
        ("en", "It is Gunderson's car.", "It is Gundersen’s car.", "Gundersen", ("gunderson",)),
        ("en", "we met Legree there", "WE MET LAGREE THERE", "Lagree", ("legree",)),
        ("en", "we met Legree there", "lagree", "Lagree", ("legree",)),
        ("en", "I take remipril daily", "I take ramipril daily", "ramipril", ("remipril",)),
        ("en", "I take Roast Uastatin", "I take rosuvastatin", "rosuvastatin", ("roast uastatin",)),
        ("en", "ask Florian now", "ask Okonkwin now", "Okonkwin", ()),
        ("en", "ask Jackson now", "ask Jaxon now", "Jaxon", ()),
        ("en", "it is hypokalemia", "it is hyperkalemia", "hyperkalemia", ()),
        ("de", "mit Herrn Okonko", "mit Herrn Okonkwo", "Okonkwo", ("okonko",)),
        ("ru", "звонил Шивчук вчера", "звонил Шевчук вчера", "Шевчук", ("шивчук",)),
        ("ja", "これはゼントリクスです", "これはゼントリックスです", "ゼントリックス", ("ゼントリクス",)),
        ("zh", "我是张伟杰", "我是章玮杰", "章玮杰", ("张伟杰",)),
    ],
)
def test_a_typed_name_or_term_is_learnt_with_its_mistake(language, heard, typed, term, mistakes):
    assert [each[:2] for each in lessons_of([Edit(typed, heard, language)])] == [(term, mistakes)]


@pytest.mark.parametrize(
    ("language", "heard", "typed"),
    [
        ("en", "over their by the whether", "over there by the weather"),
        ("en", "so we go", "Uhm, so, uhhh, mm-hmm, we go, erm, bec- umm"),
        ("en", "we deceive it on Tuesday", "we recieve it on Wednesdya becuase"),
        ("en", "ask will and okonkwo", "Ask Will, and Okonkwo!"),
        ("en", "call me", "call [NAME] (sniffles) on 0383016187 or okonkwo@zentrix.com"),
        ("en", "Decesaras came hear", "Decesaras came here"),
        ("de", "wir gehen ins Haus", "wir gehen ähm ins Krankenhuas zur Rechnung"),
        ("ru", "они говорил", "они эээ говорили"),
        ("fr", "les hommes", "l'homme, peut-être"),
        ("ar", "ذهب الى المدرسه", "ذَهَبَ إلى المدرسة"),
        ("zh", "我在说一次", "我再說一次"),
        ("ja", "橋を渡る", "箸を使います"),
        ("th", "ฉันไปตลาด", "ฉันไปโรงเรียน"),
        ("ko", "학교에 갑니다", "학교에서 왔습니다"),
    ],
)
def test_ordinary_words_fillers_typos_and_style_teach_nothing(language, heard, typed):
    assert lessons_of([Edit(typed, heard, language)]) == []


def test_a_term_is_kept_once_the_machine_has_it_right():
    assert lessons_of([Edit("ask Okonkwo", "ask Okonkwo", "en", is_redone=True)])[0].term == "Okonkwo"


def test_the_search_favours_no_term_over_a_real_neighbour_or_ending():
    edits = [Edit("hyperkalemia ramipril", "", "en"), Edit("это Шевчуку", "", "ru")]
    assert [bool(each.favoured) for each in lessons_of(edits)] == [False, True, False]


def test_the_terms_are_bounded_and_the_first_edits_win():
    names = [f"Zq{a}{b}{c}" for a in "bcdfghjklmn" for b in "aeiouwxyprs" for c in "bcdfghjklmn"]
    lessons = lessons_of([Edit(f"ask {name}", "ask", "en") for name in names])
    assert [each.term for each in lessons] == names[:MOST_LESSONS]


LESSONS = [
    Lesson("Okonkwo", ("a conco",)),
    Lesson("Gundersen"),
    Lesson("Jaxon"),
    Lesson("Siobhan", ("shivon",)),
    Lesson("ramipril"),
    Lesson("plasmoid"),
    Lesson("rosuvastatin"),
    Lesson("hyperkalemia"),
    Lesson("Шевчук"),
    Lesson("章玮杰", ("张伟杰",)),
]


def segment(text, language="en", first_pass=None):
    """A word with a star is unsure, and has a rival after the star."""
    words = []
    for second, token in enumerate(text.split()):
        word, is_unsure, rival = token.partition("*")
        rivals = Alternative(word, 0.9), Alternative(rival, 0.1)
        words.append(Word(word, second, second + 1, 0.3 if is_unsure else 0.98, rivals))
    text = ("" if language == "zh" else " ").join(word.word for word in words)
    arcs = tuple(Arc(n, n + 1, word.word, n, n + 1, 0.0, 0.0, 1.0) for n, word in enumerate(words))
    passes, rivals = 1 + bool(first_pass), (Alternative(text, 1.0),)
    return Segment(
        0, 0, len(words), text, 0.9, 20, passes, first_pass or text, tuple(words), rivals, arcs, language
    )


@pytest.mark.parametrize(
    ("language", "heard", "written"),
    [
        ("en", "ask a Conco,* then", "ask Okonkwo, then"),
        ("en", "(Gunderson's) car", "(Gundersen's) car"),
        ("en", "tell Shivon that", "tell Siobhan that"),
        ("en", "Remipril* helps okonkwo", "Ramipril helps Okonkwo"),
        ("ru", "звонил Шивчук*", "звонил Шевчук"),
        ("zh", "我 是 张* 伟* 杰。*", "我是章玮杰。"),
        ("en", "ask Jackson about hypokalemia and plasmoids* in the Congo", None),
        ("en", "and simastatin*", None),
        ("ru", "дай Шевчуку*", None),
        ("zh", "张* 三* 杰*", None),
    ],
)
def test_a_term_replaces_only_what_is_likely_a_mistake_for_it(language, heard, written):
    before = segment(heard, language)
    after = Respeller(LESSONS)(before)
    assert after.text == after.alternatives[0].text == (written or before.text)
    assert "".join(word.word for word in after.words) == "".join(arc.word for arc in after.arcs)
    assert "".join(word.word for word in after.words) == after.text.replace(" ", "")


def test_what_was_heard_stays_a_rival_over_the_same_time():
    _, word, _ = Respeller(LESSONS)(segment("ask a Conco* then")).words
    assert (word.start_s, word.end_s) == (1, 3)
    assert [each.text for each in word.alternatives] == ["Okonkwo", "a Conco"]


def test_the_vote_does_not_undo_a_learnt_spelling():
    assert Respeller(LESSONS)(segment("ask Jackson*Jaxon", first_pass="ask Jaxon")).text == "ask Jaxon"


@pytest.mark.parametrize("given", ["Ann Gunderson", "gundersen"])
def test_the_users_vocabulary_comes_first(given):
    assert Respeller([Lesson("Gundersen")], [given])(segment("ask Gunderson")).text == "ask Gunderson"


@pytest.mark.parametrize(("lead", "written"), [(-0.5, "said Solon then"), (-25, "said solemn then")])
def test_the_sound_decides_between_a_real_word_and_a_term(lead, written):
    spans = set()

    def judge(start_s, end_s, text):
        spans.add((start_s, end_s, text))
        return lead if (start_s, end_s) == (1, 2) else -50

    assert Respeller([Lesson("Solon")])(segment("said solemn* then"), judge).text == written
    assert (1, 2, "Solon") in spans
