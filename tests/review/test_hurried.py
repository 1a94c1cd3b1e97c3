"""The page under a reviewer who is faster than the store: it writes what was meant, and nothing else."""

import random
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from asr.records import Alternative
from jobs.analysis import clips
from jobs.results.corrections import Corrections
from jobs.review import server
from jobs.review.archive import Archive
from tests.review.pages import listen, press, retype, saved, texts
from tests.support.speech import EXAMPLES

URI = str(EXAMPLES / "audio/library.flac")
MACHINE = FIRST, SECOND, THIRD = "The liberty opens.", "Please return looks.", "Thank ewe all."
SAVE_S = 0.4


class Gate:
    """Slows a function of the server, and can hold it up or make it fail."""

    def __init__(self, monkeypatch, owner, name, delay_s):
        self._is_open, self.failure, original = threading.Event(), None, getattr(owner, name)
        self._is_open.set()

        def slow(*arguments, **options):
            time.sleep(delay_s)
            self._is_open.wait()
            if self.failure:
                raise self.failure
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, slow)

    @contextmanager
    def held(self):
        self._is_open.clear()
        try:
            yield
        finally:
            self._is_open.set()


@pytest.fixture(autouse=True)
def saves(monkeypatch):
    return Gate(monkeypatch, Corrections, "replace", SAVE_S)


@pytest.fixture
def speakers():
    return [None] * 3


with_speakers = pytest.mark.parametrize("speakers", [["S1", "S2", "S1"]])


@pytest.fixture
def dest(make_results, make_segment, speakers):
    """The queue has the three segments in order, each with all of its words to be played."""
    talk = []
    for number, (text, speaker) in enumerate(zip(MACHINE, speakers, strict=True)):
        said = make_segment(text, 0.5 + 2 * number, doubtful=["liberty", "looks.", "ewe"], rivals=["Other."])
        lower, drop = {0.9: 0.4 + 0.05 * number, 0.2: 0.2}, (Alternative("", 0.3),)
        words = tuple(
            replace(w, confidence=lower[w.confidence], alternatives=drop, speaker=speaker) for w in said.words
        )
        talk.append(replace(said, words=words, speaker=speaker))
    return make_results({URI: talk})


@pytest.fixture
def another(dest, serving, reviewer):
    with serving(dest) as running, ExitStack() as pages:
        yield lambda: pages.enter_context(reviewer(running))


@pytest.fixture
def page(another):
    press(opened := another(), shows=FIRST)
    return opened


def shown(dest, field="text"):
    return [getattr(each, field) for each in Archive(str(dest)).recording(URI).segments]


def nothing_is_saved(page, dest):
    page.wait_for_timeout(1000 * (0.8 + 2 * SAVE_S))  # The pause in typing, and a save.
    return texts(dest) == []


def button(page, name):
    return page.get_by_role("button", name=name)


@pytest.fixture
def in_conflict(page, dest, correct):
    correct(dest, URI, 0.5, 1.65, "Theirs.")
    retype(page, "Mine.")
    press(page, "Escape")
    expect(page.get_by_role("alert")).to_contain_text("someone else has corrected")
    return page


@pytest.mark.parametrize(("key", "wanted"), [("/", "please return"), ("o", "library")])
def test_the_search_field_keeps_its_keys(page, dest, key, wanted):
    press(page, key)
    page.keyboard.type(wanted)
    press(page, "Enter", shows=SECOND if key == "/" else FIRST)
    press(page, *["Backspace"] * len(wanted))
    page.keyboard.type("ewe")
    press(page, "Enter")
    assert nothing_is_saved(page, dest)
    expect(page.locator("#wanted")).to_have_value("ewe")


def test_a_name_in_results_without_speakers_is_a_name(page, dest):
    page.keyboard.type("wAbe Lee\n")
    assert (saved(page, dest), shown(dest, "speaker")) == ([], ["Abe Lee", None, None])


def test_prose_outside_the_box_is_no_commands(page, dest):
    page.keyboard.type("the cab came\n")
    press(page, "Backspace")
    assert nothing_is_saved(page, dest)
    expect(page.locator("#text")).to_have_value(FIRST)


def test_a_held_key_acts_once(page, dest):
    for key in ("Delete", "e"):
        for _ in range(4):
            page.keyboard.down(key)
        page.keyboard.up(key)
    press(page, "Escape")
    page.wait_for_timeout(4000 * SAVE_S)
    assert saved(page, dest) == ["The opens."]


@pytest.mark.parametrize("how", ["click", "Enter"])
def test_a_double_confirmation_leaves_the_unheard_segment_alone(page, dest, how):
    listen(page)
    if how == "click":
        button(page, "Confirm").dblclick(delay=60)
    else:
        press(page, "Enter", "Enter", shows=SECOND)
    page.wait_for_timeout(3000 * SAVE_S)
    press(page, shows=SECOND)
    assert saved(page, dest) == [FIRST]


def test_a_segment_whose_audio_has_not_come_is_not_confirmed(another, dest, monkeypatch):
    with Gate(monkeypatch, clips, "read_clip", 0).held():
        page = another()
        page.wait_for_timeout(1000)
        press(page, "Enter")
        assert nothing_is_saved(page, dest)
    expect(page.locator("#hint")).to_contain_text("not been played")


def test_a_double_click_takes_one_alternative(page, dest):
    page.locator("#word-rivals button").first.dblclick(delay=60)
    page.wait_for_timeout(3000 * SAVE_S)
    assert saved(page, dest) == ["The opens."]


@pytest.mark.parametrize("keys", ["elibrary", "wAda"])
def test_a_click_on_an_entry_while_typing_saves_and_opens_it(page, dest, keys):
    page.keyboard.type(keys)
    page.locator("#entries li").nth(2).click(delay=60)
    press(page, shows=THIRD)
    saved(page, dest)
    assert keys[1:] in f"{shown(dest)[0]} {shown(dest, 'speaker')[0]}"


def test_keys_during_a_save_of_the_same_segment_are_kept(page, dest, saves):
    with saves.held():
        press(page, "Delete", "e")
        page.keyboard.type("closes.")
    press(page, "Escape", shows="The closes.")
    assert saved(page, dest) == ["The closes."]


def test_typing_goes_on_through_its_own_saves(page, dest):
    press(page, "e")
    for word in ("big ", "old ", "library"):
        page.keyboard.type(word)
        page.wait_for_timeout(950)
    assert saved(page, dest) == ["The big old library opens."]
    press(page, "Escape", "u", shows=FIRST)
    assert saved(page, dest) == []


@pytest.mark.parametrize("is_loading", [False, True])
def test_keys_after_enter_belong_to_the_next_segment(page, dest, saves, monkeypatch, is_loading):
    listen(page)
    with saves.held():
        with Gate(monkeypatch, server, "passage", 0).held() if is_loading else ExitStack():
            press(page, "Enter", *["Delete"] * is_loading, "e")
            page.keyboard.type("boo")
        page.keyboard.type("ks.")
    press(page, "Escape", shows="Please return books.")
    assert saved(page, dest) == [FIRST, "Please return books."]


def test_keys_for_a_segment_that_does_not_come_are_shown_and_not_saved(page, dest, monkeypatch):
    gate = Gate(monkeypatch, server, "passage", 0)
    gate.failure = OSError("the store is down")
    with gate.held():
        page.keyboard.type("nebooks")
    expect(page.get_by_role("alert")).to_contain_text("books")
    expect(page.locator("#text")).to_have_value(FIRST)
    assert nothing_is_saved(page, dest)


def test_a_segment_whose_save_is_on_its_way_opens_as_it_was_left(page, dest, saves):
    with saves.held():
        press(page, "Delete", "n", shows=SECOND)
        press(page, "p", shows="The opens.")
        retype(page, "It opens.")
        press(page, "Escape")
    assert saved(page, dest) == ["It opens."]


def test_no_key_of_habit_decides_a_conflict(in_conflict, dest):
    page = in_conflict
    for key in ("Enter", "Enter", "Escape", "u", "Control+z", "Shift+Enter"):
        press(page, key)
        page.wait_for_timeout(1000 * SAVE_S)
        assert (texts(dest), page.locator("#text").input_value()) == (["Theirs."], "Mine.")
    press(page, "n", shows=SECOND)
    expect(page.get_by_role("alert")).to_contain_text(["TheirsTheirs.YoursMine."])
    expect(page.locator("#status")).to_have_text("Not saved")


def test_undo_in_a_conflict_keeps_the_typed_text(page, dest, correct):
    press(page, "Delete", "n", shows=SECOND)
    correct(dest, URI, 2.5, 3.65, "Theirs.")
    retype(page, "Mine.")
    press(page, "Escape")
    expect(page.get_by_role("alert")).to_contain_text("someone else has corrected")
    button(page, "Undo").click()
    page.wait_for_timeout(3000 * SAVE_S)
    assert (texts(dest), page.locator("#text").input_value()) == (["The opens.", "Theirs."], "Mine.")


def test_a_conflict_is_in_sight_on_a_small_screen(page, dest, correct):
    page.set_viewport_size({"width": 1366, "height": 400})
    correct(dest, URI, 0.5, 1.65, "Theirs.")
    retype(page, "Mine. " * 200)
    button(page, "Confirm").click()
    expect(page.get_by_role("alert")).to_contain_text("someone else has corrected")
    expect(page.get_by_role("alert")).to_be_in_viewport(ratio=0.9, timeout=3000)


def test_a_conflict_is_decided_by_its_buttons_and_the_choice_can_be_undone(in_conflict, dest):
    page = in_conflict
    expect(button(page, "Replace with mine")).to_be_enabled()
    press(page, "k", "Tab", "Tab", "Enter")
    assert saved(page, dest) == ["Mine."]
    press(page, "u", shows="Theirs.")
    assert saved(page, dest) == ["Theirs."]


def test_keeping_their_text_shows_it(in_conflict, dest):
    button(in_conflict, "Keep theirs").click()
    expect(in_conflict.locator("#text")).to_have_value("Theirs.")
    assert saved(in_conflict, dest) == ["Theirs."]


def test_reviewers_who_agree_have_no_conflict(page, another, dest):
    other = another()
    for each in (page, other):
        press(each, "Delete", shows="The opens.")
        assert saved(each, dest) == ["The opens."]


def test_a_save_that_failed_waits_for_another_try(page, dest, saves):
    saves.failure = OSError("the disk is full")
    retype(page, "Mine.")
    press(page, "Enter", shows=SECOND)
    expect(page.get_by_role("alert")).to_contain_text("the disk is full")
    saves.failure = None
    button(page, "Try again").click()
    assert saved(page, dest) == ["Mine."]


@with_speakers
def test_two_speakers_are_merged_only_on_request_and_that_can_be_undone(page, dest):
    page.keyboard.type("wS2")
    press(page, "Shift+Enter")
    page.wait_for_timeout(3000 * SAVE_S)
    assert shown(dest, "speaker") == ["S1", "S2", "S1"]
    button(page, "Merge them").click()
    saved(page, dest)
    assert shown(dest, "speaker") == ["S2"] * 3
    press(page, "u")
    expect(page.locator("#speaker")).to_have_value("S1")
    assert (saved(page, dest), shown(dest, "speaker")) == ([], ["S1", "S2", "S1"])


@with_speakers
@pytest.mark.parametrize(
    "target", ["[data-action=confirm]", "[data-action=next]", "#text", "#word-rivals button"]
)
def test_a_typed_name_is_saved_when_its_field_is_left(page, dest, target):
    listen(page)
    page.keyboard.type("wAda")
    page.locator(target).first.click()
    page.wait_for_timeout(3000 * SAVE_S)
    assert shown(dest, "speaker") == ["Ada", "S2", "S1"]


@with_speakers
def test_a_name_for_all_reaches_the_segment_that_was_opened_meanwhile(page, dest, saves):
    with saves.held():
        page.keyboard.type("wAda")
        button(page, "Name in all").click()
        press(page, "n", "n", shows=THIRD)
    expect(page.locator("#speaker")).to_have_value("Ada")
    assert shown(dest, "speaker") == ["Ada", "S2", "Ada"]


def test_enter_after_undo_goes_on_from_the_undone_segment(page, dest):
    press(page, "Delete", "Enter", shows=SECOND)
    press(page, "u", shows=FIRST)
    press(page, "Enter")
    expect(page.locator("#words")).not_to_have_text(FIRST)
    assert (page.locator("#words").inner_text(), saved(page, dest)) == (SECOND, [FIRST])


def test_a_field_that_was_left_while_its_segment_loaded_takes_no_more_keys(page, dest, monkeypatch):
    with Gate(monkeypatch, server, "passage", 0).held():
        press(page, "ArrowDown", "e", "Control+a")
        page.keyboard.insert_text("Please return books.")
        press(page, "Escape")
    press(page, shows="Please return books.")
    assert not page.locator("#text:focus").count()
    press(page, "ArrowDown", shows=THIRD)
    assert saved(page, dest) == ["Please return books."]


def test_a_space_between_scripts_is_kept(make_results, make_segment, serving, reviewer):
    said = make_segment("Well foolishly he went home.", 0.5, doubtful=["Well"])
    words = (said.words[0], *(replace(word, confidence=0.9999) for word in said.words[1:]))
    dest = make_results({URI: [replace(said, words=words)]})
    with serving(dest) as running, reviewer(running) as page:
        press(page, "e")
        expect(page.locator("#text")).to_be_editable()
        page.keyboard.insert_text("你好")
        press(page, "Escape")
        saved(page, dest)
        assert shown(dest) == ["你好 foolishly he went home."]


@with_speakers
@pytest.mark.parametrize("seed", range(2))
def test_after_any_keys_the_store_has_what_is_shown_and_undo_takes_it_all_back(page, dest, saves, seed):
    draw = random.Random(seed)
    keys = ["Delete", "1", "a", "m", "u", "n", "p", "Enter", "ArrowLeft", "ArrowDown", "ArrowUp"]
    for _ in range(25):
        if (keys_or_text := draw.choice([*keys, "ex y", "wBo"])) in keys:
            press(page, keys_or_text)
        else:
            page.keyboard.type(keys_or_text)
            press(page, "Escape" if keys_or_text[0] == "e" else "Enter")
        expect(page.locator("[aria-busy=true]")).to_have_count(0)
    saved(page, dest)
    on_screen = page.locator("#text").input_value(), page.locator("#speaker").input_value()
    assert on_screen in zip(shown(dest), shown(dest, "speaker"), strict=True)
    press(page, *"u" * 25)
    expect(button(page, "Undo")).to_be_disabled()
    assert (saved(page, dest), shown(dest, "speaker")) == ([], ["S1", "S2", "S1"])
