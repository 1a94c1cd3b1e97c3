"""Driving the review page."""

from playwright.sync_api import expect

from tests.support.results import current_corrections

expect.set_options(timeout=60_000)


def press(page, *keys, shows=None):
    for key in keys:
        page.keyboard.press(key)
    if shows is not None:
        expect(page.locator("#words")).to_have_text(shows)
        expect(page.locator("[aria-busy=true]")).to_have_count(0)


def retype(page, text):
    press(page, "e")
    expect(page.locator("#text")).to_be_editable()
    press(page, "Control+a")
    page.keyboard.insert_text(text)


def listen(page):
    """Plays the open segment to its end."""
    expect(page.locator("#waveform canvas").first).to_be_visible()
    press(page, "Shift+Enter" if page.locator("#text:focus").count() else "r")
    expect(page.locator("#play")).not_to_have_text("▶")
    expect(page.locator("#play")).to_have_text("▶")


def texts(dest):
    return [each.text for each in current_corrections(dest)]


def saved(page, dest):
    """The stored texts, once the page says that all is saved."""
    expect(page.locator("#status")).to_have_text("Saved")
    return texts(dest)
