import re
from dataclasses import replace

import numpy as np
import pytest

from asr.errors import InputError
from asr.records import Alternative
from asr.redaction.model import DEFAULT_MODEL, NamesModel
from asr.redaction.redactor import Redactor
from asr.redaction.rules import Rules
from asr.redaction.tagger import Tagger
from asr.support.loudness import STEP_DB
from tests.support.talk import spoken

PATTERNS = Redactor(Rules(("numbers", "emails")))


@pytest.fixture(scope="module")
def names():
    return Redactor(Rules(("names",), model=DEFAULT_MODEL, name_languages=("en",)))


def check(redactor, marked, tag, language="en", known=()):
    """What is in braces must become a tag, and the rest must stay."""
    pieces = marked.replace("}", "{").split("{")
    expected = "".join(tag if place % 2 else piece for place, piece in enumerate(pieces))
    clean = redactor(spoken("".join(pieces), language), known)
    assert " | ".join(segment.text for segment in clean.segments) == re.sub("/[a-z]+", "", expected)


@pytest.mark.parametrize(
    "marked",
    [
        "it is {4111 1111 1111 1111} thanks",
        "call {555-0142} after 630.",
        "ring {oh seven seven double four nine oh one} tomorrow",
        "I have {zero three} | Okay | {eight three} | Yes | {zero one six} | and | {one eight seven}",
        "I have {038 301} | Was that {038} | Yes, then {six one} | {6187} thank you",
        "the security code, please | {four one seven}",
        "your PIN? | it is {1984}",
        "your PIN? | it is {twelve fifty}",
        "the code is {200}",
        "it is {$722/seven sorry 78455} then",
        "send it there {$822.350.38/82235038} please",
        "the card ending {$32.94/3294} thank you",
        "it was {20-12-14} I think",
        "it ends in {1234} | the card ending in {2016} | right",
        "the coat/code is {417} may I go on",
        "it says {QQ 12 34 56 C} here",
        "my card number is {kg60} | go on | and followed by {btd.}",
        "that is {alpha bravo four seven two nine} then",
        "we have {+44 20 7946 0958} on file",
        "it was {1,234,567} I think",
        "try {4 1 free/three 2 9} now",
        "he gave me {45/357-890-45} yesterday",
        "reach me at {415} | yes | {555} | yes | {1234}",
        "the card ending {4417} costs $20 a month",
        "my account is {12345678} and I paid 45 pounds on May 3rd",
        "go ahead | {nine} | yes | {five six}",
        "go ahead | {96 times/tens 91 times/tens 67}",
        "so {4 6 3 7 take/cake two/do take/cake nine/mine} then",
        "my social is {eight hundred twelve forty five sixty seven}",
        "we sent you a passcode | okay, I got {$62.98}",
        "and the PIN? | it is {11:45}",
        "the three digits on the back | they are {31}",
        "ending {five for/four a/uh three eight} thank you",
        "ending {eight/ate} thank you",
        "my card {these/visa are/our 26649}",
        "and the security code? | {fought/fort heaven/oven} | thank you",
    ],
)
def test_numbers_go(marked):
    check(PATTERNS, marked, "[NUMBER]")


@pytest.mark.parametrize(
    "text",
    [
        "that is $1,249.99 or 1300 euros",
        "my card was charged forty nine pounds ninety nine",
        "two thousand three hundred and forty five dollars and sixty cents",
        "the train is at 17:45, or at nine oh five, or by 1830",
        "it leaves at ten thirty five and arrives eleven fifteen a.m.",
        "born on the third of May nineteen eighty four",
        "my account was opened on June 21, 2024",
        "it was 04/12/1985 or 2023-10-05",
        "from 1990 to 1995 we had 100 to 200 of them",
        "a table for two or three | How many? | four",
        "on a scale of 1 to 10 | 7 or 8",
        "it is 120 over 80, and I take 500 mg, and B12",
        "oh I had a CT and an ECG for COVID-19",
        "about 250,000 live there, since the 1990s",
        "my contract ends in 2026",
        "what is the total? | 149.99",
        "your phone number? | I have none | the fee is 1995",
        "what is the number of that invoice? | the total was $49.99",
        "how much is in my account? | it is $1,340.75",
        "the number of seats is low | we have 12 chairs outside",
        "when were you born? | 1984",
        "when does it leave? | 10:45 | 10:45 or 11:15",
        "we are at the dot on the map, at home",
    ],
)
def test_prices_times_dates_and_amounts_stay(text):
    check(PATTERNS, text, "")


@pytest.mark.parametrize(
    ("language", "marked"),
    [
        ("fr", "c'est le {zéro six douze trente-quatre quatre-vingt-dix} pour vingt euros le 3 mai 2024"),
        ("es", "es el {seis uno dos treinta y cuatro cincuenta y seis} y cuesta veinte euros"),
        ("de", "sie ist {null eins sieben zwo vierunddreißig} und kostet zwanzig Euro um 14 Uhr"),
        ("it", "è il {tre tre nove quattro cinque sei} e costa venti euro"),
        ("nl", "het is {nul zes twaalf vierendertig} voor twintig euro"),
        ("pt", "ligue para {nove meia dois três quatro} e custa vinte euros"),
        ("da", "det er {to fire seks otte ni} til tyve kroner"),
    ],
)
def test_numbers_in_other_languages(language, marked):
    check(PATTERNS, marked, "[NUMBER]", language)


@pytest.mark.parametrize(
    "marked",
    [
        "write to {jo.bloggs@example.com,} please",
        "it's {jo dot bloggs 84 at example dot co dot uk} thanks",
        "my address is {j b l o g g s at big mail dot com} | thank you",
        "and your email? | it is {jo underscore bloggs at gmail}",
        "send it to {jo at example.com} today",
    ],
)
def test_email_addresses_go(marked):
    check(PATTERNS, marked, "[EMAIL]")


@pytest.mark.parametrize(
    "marked",
    [
        "My name is {Cheryl Turner.} | Spell it. | {c-h-e-r-y-l.} | Thanks {sheryl} I will turn to that",
        "hello this is {john baker} from london | good morning mister {baker}",
        "can I take your name | {rose hill} | thank you {rose}",
        "I spoke to {Priya Sharma} about it | did {pre ya} say so | {T for Tom, U, R, N, double E}",
        "claims, {april} speaking | your name please | yeah {addition/edition} | it is with {Schneider} now",
        "is that {franc/Frank} | yes it is",
        "just my wife, {April} | it is under {long L-O-N} thanks",
        "yes, first name {April}",
        "mmhm | {Sarah} pays on the 15th of March, as in March last year",
        "I will pay the bill in May and I hope it is fine",
    ],
)
def test_names_go_also_without_capitals_misheard_or_spelt(names, marked):
    check(names, marked, "[NAME]")


def test_a_known_voice_that_is_named_after_a_redaction_gets_a_tag(names):
    clean = names(spoken("good morning"))
    (segment,) = names(replace(clean, segments=(replace(clean.segments[0], speaker="Maria Lopez"),))).segments
    assert (segment.text, segment.speaker) == ("good morning", "[NAME] 1")


def test_the_tagger_agrees_with_transformers(names):
    transformers, torch = pytest.importorskip("transformers"), pytest.importorskip("torch")
    words = ["I", "told", "Bill", "about", "Rose", "Hill", "in", "Paris"]
    model = NamesModel(DEFAULT_MODEL)
    tokens = transformers.AutoTokenizer.from_pretrained(model.folder)(" ".join(words), return_tensors="pt")
    with torch.no_grad():
        logits = transformers.AutoModelForTokenClassification.from_pretrained(model.folder)(**tokens).logits
    expected = logits[0, 1:-1].softmax(-1)[:, model.person_labels].sum(-1).numpy()
    np.testing.assert_allclose(names.tagger(words), expected, atol=0.1)
    np.testing.assert_allclose(Tagger(model, int8=False)(words), expected, atol=2e-3)


def test_terms_and_known_texts_go_however_they_are_parted():
    terms = Redactor(Rules(terms=("Project Nightingale", "Acme", "C++ Café", "艺术")))
    check(terms, "on {project night in gale} and {ACME's} or {acne/acme} but no other project", "[TERM]")
    check(terms, "the {c cafe} sells art", "[TERM]")
    assert terms(spoken("我 喜欢 藝術 作品", "zh")).text == "我喜欢[TERM]作品"
    check(terms, "on {415-555 1234} then", "[NAME]", known=["4155551234"])
    check(terms, "so {oyelaran} rang as Ms {Oye Laran} from home", "[NAME]", known=["Ms Tolu Oyelaran"])


def test_a_number_among_the_rivals_of_a_later_word_goes():
    heard = spoken("hello " + "there " * 20 + "| Yes,/Yeah")
    for field, value in {
        "first_pass_text": "038 301 6187",
        "alternatives": (Alternative("Yes,", 0.9), Alternative("zero three eight three", 0.01)),
        "arcs": (heard.segments[1].arcs[0]._replace(word="6187", posterior=0.001),),
    }.items():
        clean = PATTERNS(
            replace(heard, segments=(heard.segments[0], replace(heard.segments[1], **{field: value})))
        )
        last = clean.segments[1]
        assert {
            last.first_pass_text,
            *(each.text for each in last.alternatives),
            *(a.word for a in last.arcs),
        } == {"Yes,"}
        assert clean.segments[0] == heard.segments[0] and not clean.redactions


def test_sound_without_words_beside_a_number_is_silenced_and_quiet_is_not():
    heard = spoken("it is 0383016187")
    levels = np.full(200, 100, np.uint8)
    levels[20:44] = levels[100:120] = 180
    clean = PATTERNS(replace(heard, duration_s=10.0, loudness=(levels.tobytes(),)))
    assert [(each.start_s, each.end_s) for each in clean.redactions] == [(1.55, 2.45), (4.775, 6.225)]
    quiet = np.r_[levels[:50], np.full(150, 100, np.uint8)]  # The other party's turn was dropped.
    both = replace(heard, duration_s=10.0, loudness=(quiet.tobytes(), levels.tobytes()))
    assert PATTERNS(both).redactions == clean.redactions


def test_dropped_digits_in_a_voice_with_brief_peaks_are_silenced():
    levels = np.full(200, 70 / STEP_DB, np.uint8)
    levels[20:44], levels[100:120] = 104 / STEP_DB, np.tile([88, 102, 88, 88], 5) / STEP_DB
    clean = PATTERNS(replace(spoken("it is 0383016187"), duration_s=10.0, loudness=(levels.tobytes(),)))
    assert clean.redactions[-1][2:] == (4.775, 6.225)


@pytest.mark.parametrize(
    ("script", "frames", "spans"),
    [
        ("and your PIN?", 30, [(2.775, 4.725)]),
        ("[NUMBER] was that", 30, [(0.75, 1.65), (2.775, 4.725)]),
        ("and your PIN?", 5, []),
        ("and your day?", 30, []),
    ],
)
def test_an_answer_or_a_reading_back_that_was_dropped_whole_is_silenced(script, frames, spans):
    agent, caller = np.full((2, 200), 100, np.uint8)
    agent[20:44] = caller[60 : 60 + frames] = 180
    clean = PATTERNS(replace(spoken(script), duration_s=10.0, loudness=(agent.tobytes(), caller.tobytes())))
    assert clean.text == script and [each[2:] for each in clean.redactions] == spans


def test_a_language_that_is_not_covered_is_refused_and_a_stray_segment_of_it_goes_whole():
    with pytest.raises(InputError, match="numbers cannot be redacted in the language 'ru'"):
        PATTERNS(spoken("три восемь", "ru"))
    heard = spoken("so what did he say to you | три восемь")
    mixed = replace(heard, segments=(heard.segments[0], replace(heard.segments[1], language="ru")))
    assert PATTERNS(mixed).text == "so what did he say to you [REDACTED]"
