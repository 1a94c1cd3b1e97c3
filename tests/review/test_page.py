"""Reviewing in a real browser, from the keyboard."""

import sys
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from jobs.results import connect
from jobs.results.corrections import current_corrections
from tests.support.processes import running, wait_until
from tests.support.results import rows, table_files
from tests.support.speech import EXAMPLES

JOB = """
from tests.support import stand_in, thread_fleet
from jobs import cli
from jobs.execution import dispatch
from jobs.planning import recipe
recipe.transcriber, dispatch.open_pool = stand_in, thread_fleet.open_thread_pool
cli.main()
"""

expect.set_options(timeout=60_000)


@pytest.fixture
def reviewer(browser):
    """Also checks that the page asks no other server and logs no error."""

    @contextmanager
    def open_(server):
        with browser.new_page() as page:
            errors, requests = [], []
            page.on("pageerror", lambda error: errors.append(error))
            page.on("request", lambda request: requests.append(request.url.removeprefix("blob:")))
            page.goto(server.url)
            expect(page.locator("article")).to_be_visible()
            yield page
            assert errors == []
            assert all(url.startswith(server.origin) for url in requests)

    return open_


def press(page, *keys, shows=None):
    for key in keys:
        page.keyboard.press(key)
    if shows is not None:
        expect(page.locator("#words")).to_have_text(shows)


def retype(page, text):
    press(page, "e")
    expect(page.locator("#text")).to_be_editable()
    press(page, "Control+a")
    page.keyboard.insert_text(text)


def texts(dest):
    return [each.text for each in current_corrections(dest)]


def test_listening_editing_and_undoing(make_results, make_segment, serving, reviewer):
    markup = "<img/src=x/onerror=alert(1)>"
    talk = [
        make_segment(
            "The liberty opens um.", 0.5, doubtful=["liberty", "um."], rivals=["The library opens."]
        ),
        make_segment("Please return books.", 4.0),
    ]
    dest = make_results({EXAMPLES / "audio/library.flac": talk, f"/in/{markup}": [make_segment(markup, 0)]})
    with serving(dest) as server, reviewer(server) as page:
        assert page.url == f"{server.origin}/"
        expect(page.locator(".selected")).to_have_text("liberty")
        expect(page.locator(".selected")).to_have_css("background-color", "rgba(245, 130, 32, 0.68)")
        expect(page.locator("#waveform canvas").first).to_be_visible()
        page.evaluate(
            "new MutationObserver(() => window.lit ??= document.querySelector('.spoken')?.textContent)"
            ".observe(document.body, {attributes: true, subtree: true})"
        )
        press(page, "r")
        wait_until(lambda: page.evaluate("window.lit"))

        press(page, "1", shows="The opens um.")
        press(page, "d", "1", shows="The opens.")
        press(page, "a", shows="The library opens.")
        assert texts(dest) == ["The library opens."]
        press(page, "u", "u", shows="The opens um.")
        press(page, "u", shows="The liberty opens um.")
        assert texts(dest) == []

        press(page, "e")
        page.keyboard.insert_text("library")
        press(page, shows="The library opens um.")  # Saved by itself.
        press(page, "Escape", "m", shows="The liberty opens um.")
        press(page, "u", shows="The library opens um.")
        press(page, "Enter", shows="Please return books.")
        press(page, "Enter", shows=markup)
        expect(page.get_by_role("alert")).to_contain_text("is gone")
        assert texts(dest) == ["The library opens um.", "Please return books."]
        assert page.locator("img").count() == 0

        press(page, "/")
        page.keyboard.insert_text("library")
        press(page, "Enter", shows="The library opens um.")
        press(page, "ArrowDown", shows="Please return books.")
        press(page, "o")
        page.keyboard.insert_text("ONERROR")
        press(page, "Enter", shows=markup)


def test_two_reviewers_on_s3_with_a_job_killed_in_between(s3, rehear, serving, reviewer):
    bucket = s3.new_bucket()
    dest, job = f"{bucket}/out", ["transcribe", f"{bucket}/in", "--out", f"{bucket}/out"]
    s3.put(f"{bucket}/in/a.flac", (EXAMPLES / "audio/library.flac").read_bytes())
    s3.put(f"{bucket}/in/b.wav", b"!confidence=0.99 one too three for five six")
    assert rehear(*job).status == 0
    with serving(dest) as server, reviewer(server) as first, reviewer(server) as second:
        expect(first.locator("#waveform canvas").first).to_be_visible()
        retype(first, "The library")
        press(first, "Enter", shows="one too three")

        retype(second, "The library opens")
        press(second, "Enter")
        expect(second.get_by_role("alert")).to_contain_text("someone else has corrected")
        press(second, shows="The library")
        assert texts(dest) == ["The library"]
        press(second, "Enter", shows="one too three")
        press(first, "u")
        expect(first.get_by_role("alert")).to_contain_text("Not undone")

        s3.put(f"{bucket}/in/c.wav", b"!hang")
        with running([sys.executable, "-c", JOB, *job, "--model", "strong"]) as process:
            wait_until(lambda: any("strong" in row["recipe"] for row in rows(dest)))
            retype(first, "one two three")
            press(first, "Enter", shows="for five six")
            assert process.poll() is None
            process.kill()
            process.wait()
        retype(first, "four five six")
        press(first, "Enter", shows="four five six")

    files = table_files(dest, "corrections")
    s3.put(f"{bucket}/in/c.wav", b"seven")
    assert rehear(*job, "--model", "strong", "--prune").status == 0
    assert all("strong" in row["recipe"] for row in rows(dest))
    assert table_files(dest, "corrections") == files
    with connect(dest) as views:
        assert views.sql("SELECT text FROM recordings ORDER BY uri").fetchall() == [
            ("The library opens",), ("one two three four five six",), ("seven",)
        ]  # fmt: skip
