"""The report, in a real browser."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def open_report(browser, rehear, tmp_path):
    """Also checks that the page loads nothing else and logs no error."""
    with browser.new_page() as page:
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))

        def open_(dest):
            rehear("report", dest, "--to", tmp_path / "report.html")
            page.goto((tmp_path / "report.html").as_uri())
            assert requests == [page.url]
            return page

        yield open_
        assert errors == []


def totals(page):
    return dict(zip(*(page.locator(f"#totals {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True))


def test_the_page_shows_the_results(open_report, results):
    page = open_report(results)
    expected = {"Recordings": "5", "Without speech": "1", "Failed": "2", "Words": "16", "Changed by it": "1"}
    assert expected.items() <= totals(page).items()
    assert page.locator("#charts svg").count() == 3
    assert page.locator("#charts svg").first.locator("title").all_text_contents() == [
        "0.2 to 0.25: 1",
        "0.9 to 0.95: 15",
    ]
    assert page.locator("#failures td").all_inner_texts()[:2] == ["2", "the file is empty"]
    assert page.locator("#warnings td").all_inner_texts()[:2] == ["2", "the audio is clipped"]
    expect(page.locator("article h3")).to_contain_text(["talk #1 50%.flac", "call.wav"])
    assert page.locator("del, ins").all_inner_texts() == ["hopes", "opens"]
    expect(page.locator(".word", has_text="liberty")).to_have_css(
        "background-color", "rgba(245, 130, 32, 0.68)"
    )


def test_a_click_plays_from_the_word_to_the_end_of_its_segment(open_report, results):
    page = open_report(results)
    player = page.locator("audio")
    player.evaluate("audio => audio.onplaying = () => window.startedAt = audio.currentTime")
    page.locator(".word", has_text="books.").click()
    expect(player).to_have_js_property("readyState", 4, timeout=30_000)
    expect(player).to_have_js_property("paused", True, timeout=30_000)
    assert 5.3 <= page.evaluate("startedAt") < 5.95 <= player.evaluate("audio => audio.currentTime")

    page.locator(".word", has_text="Bye.").click()
    expect(page.get_by_role("status")).to_contain_text("cannot be played")


def test_stored_text_stays_text(open_report, make_results, make_segment):
    markup = "</script>\"'><img/src=x/onerror=alert(1)>$script"
    spoken = [make_segment(f"{markup} two", 0, first_pass=f"one{markup}")]
    page = open_report(make_results({f"/in/{markup}": spoken, "s3://b/k": spoken, f"/{markup}": markup}))
    assert page.locator("img").count() == 0
    assert page.locator(".word").first.inner_text() == markup
    assert page.locator("#failures td").all_inner_texts() == ["1", markup, f"/{markup}"]
    assert page.locator("article").count() == 2
    assert page.locator("article[data-audio]").count() == 1


def test_results_without_a_word(open_report, make_results):
    page = open_report(make_results({"/a.wav": "the file is empty"}))
    assert totals(page)["Words"] == "0"
    expect(page.locator("#transcripts")).to_contain_text("No recording has a transcript.")
