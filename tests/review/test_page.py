"""Reviewing in a real browser, from the keyboard."""

import io
import sys
from dataclasses import replace

import soundfile
from playwright.sync_api import expect

from asr import transcriber
from asr.training.finetune.recipe import FinetuneRecipe
from jobs.training.finetune import finetune
from tests.review.pages import listen, press, retype, saved, texts
from tests.support.processes import running, wait_until
from tests.support.results import rows
from tests.support.speech import EXAMPLES, example

JOB = """
from tests.support import stand_in, thread_fleet
from jobs import cli
from jobs.execution import dispatch
from jobs.planning import recipe
recipe.transcriber, dispatch.open_pool = stand_in, thread_fleet.open_thread_pool
cli.main()
"""

WATCH = """
window.lit = new Set();
new MutationObserver(() => {
  lit.add(document.querySelector('.spoken')?.textContent);
  window.hasPlayed ||= document.querySelector('#play').textContent != '▶';
}).observe(document.body, {attributes: true, childList: true, subtree: true})
"""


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
        assert saved(page, dest) == ["The library opens."]
        press(page, "u", "u", shows="The opens um.")
        press(page, "u", shows="The liberty opens um.")
        assert saved(page, dest) == []

        press(page, "e")
        page.keyboard.insert_text("library")
        press(page, shows="The library opens um.")  # Saved by itself.
        press(page, "Escape", "m", shows="The liberty opens um.")
        press(page, "u", shows="The library opens um.")
        press(page, "Enter", shows="Please return books.")
        listen(page)
        press(page, "Enter", shows=markup)
        expect(page.get_by_role("alert")).to_contain_text("is gone")
        assert saved(page, dest) == ["The library opens um.", "Please return books."]
        assert page.locator("img").count() == 0

        press(page, "/")
        page.keyboard.insert_text("library")
        press(page, "Enter", shows="The library opens um.")
        press(page, "Escape", "ArrowDown", shows="Please return books.")
        press(page, "o")
        page.keyboard.insert_text("ONERROR")
        press(page, "Enter", shows=markup)


def test_the_queue_plays_and_stores_only_the_doubtful_words(make_results, make_segment, serving, reviewer):
    said = make_segment(" ".join("abcdefghijkl"), 0.5, doubtful="abcijk")
    sure = dict.fromkeys("defgh", 0.99) | {"l": 0.9999}
    words = tuple(replace(word, confidence=sure.get(word.word, word.confidence)) for word in said.words)
    dest = make_results({EXAMPLES / "audio/library.flac": [replace(said, words=words)]})
    with serving(dest) as server, reviewer(server) as page:
        expect(page.locator(".skipped")).to_have_text(list("defghl"))
        expect(page.locator("#waveform canvas").first).to_be_visible()
        page.evaluate(WATCH)

        def played(key):
            expect(page.locator("#play")).to_have_text("▶")
            page.evaluate("window.lit = new Set(); window.hasPlayed = false")
            press(page, key)
            wait_until(
                lambda: page.evaluate("hasPlayed && document.querySelector('#play').textContent == '▶'")
            )
            return set(page.evaluate("[...lit]"))

        press(page, "s", "s")
        lit = set()  # A busy machine may draw no frame while a word is played, so it is played again.
        wait_until(lambda: lit.update(played("r")) or {"b", "j"} <= lit)
        assert "f" not in lit

        press(page, "Delete", shows=" ".join("bcdefghijkl"))
        expect(page.locator("#state")).to_have_text("partly corrected")
        retype(page, " ".join("bcdeFghijkl"))
        press(page, "Escape", shows=" ".join("bcdeFghijkl"))
        assert saved(page, dest) == ["b c", "F", "i j k"]
        press(page, "u", shows=" ".join("bcdefghijkl"))
        assert saved(page, dest) == ["b c", "i j k"]
        press(page, "Enter")
        expect(page.locator(".skipped")).to_have_text(["l"])  # It is back, for the words between.
        assert saved(page, dest) == ["b c", "i j k"]

        wait_until(lambda: "j" in played("f"))
        press(page, "Enter")
        expect(page.locator("#state")).to_have_text("corrected")
        assert saved(page, dest) == [" ".join("bcdefghijkl")]


def test_two_reviewers_on_s3(s3, rehear, serving, reviewer):
    bucket = s3.new_bucket()
    dest, job = f"{bucket}/out", ["transcribe", f"{bucket}/in", "--out", f"{bucket}/out"]
    s3.put(f"{bucket}/in/a.flac", (EXAMPLES / "audio/library.flac").read_bytes())
    s3.put(f"{bucket}/in/b.wav", b"!confidence=0.99 one too three for five six")
    assert rehear(*job).status == 0
    with serving(dest) as server, reviewer(server) as first, reviewer(server) as second:
        expect(first.locator("#waveform canvas").first).to_be_visible()
        retype(first, "The library")
        press(first, "Enter", shows="one too three")
        assert saved(first, dest) == ["The library"]

        retype(second, "The library opens")
        press(second, "Enter")
        expect(second.locator("#problems")).to_contain_text(["someone else has corrected"])
        assert texts(dest) == ["The library"]
        second.get_by_role("button", name="Replace with mine").click()
        assert saved(second, dest) == ["The library opens"]
        press(first, "u")
        expect(first.get_by_role("alert")).to_contain_text("Not undone")


def test_the_whole_loop_on_s3_with_a_job_killed_in_between(
    torch, s3, rehear, serving, reviewer, monkeypatch, tmp_path
):
    """With whisper-tiny, but for the job that is killed."""
    monkeypatch.setattr("jobs.planning.recipe.transcriber", transcriber)
    bucket, taught = s3.new_bucket(), "The library opens every Monday and closes late in the evening."
    dest, job = f"{bucket}/out", ["transcribe", f"{bucket}/in", "--out", f"{bucket}/out", "--workers", "1"]
    quick = ["--language", "en", "--second-pass", "off"]
    soundfile.write(sentence := io.BytesIO(), example("library.flac")[:70_000], 16000, format="FLAC")
    for name in "abc":
        s3.put(f"{bucket}/in/{name}.flac", sentence.getvalue())
    assert rehear(*job, *quick, "--model", "tiny").status == 0
    assert [row["text"] for row in rows(dest)] == [taught.replace("Monday", "morning")] * 3

    def correct(name):
        press(page, "o")
        page.keyboard.insert_text(f"/{name}.flac")
        press(page, "Enter")
        expect(page.locator("#name")).to_have_text(f"{name}.flac")
        press(page, "Escape")
        retype(page, taught)
        press(page, "Escape", shows=taught)
        saved(page, dest)

    with serving(dest) as server, reviewer(server) as page:
        correct("a")
        s3.put(hanging := f"{bucket}/later/d.wav", b"!hang")
        other = ["transcribe", f"{bucket}/in/a.flac", hanging, "--out", dest, "--model", "strong"]
        with running([sys.executable, "-c", JOB, *other]) as process:
            wait_until(lambda: any("strong" in row["recipe"] for row in rows(dest)))
            correct("b")
            assert process.poll() is None
            process.kill()
            process.wait()
        correct("c")

    made, recipe = rows(dest, "corrections"), FinetuneRecipe(epochs=6, rate=1e-3, strength=1, least_s=5)
    report = finetune([dest], "tiny", tmp_path / "model", recipe)
    assert report.wer_after == 0 < report.wer_before
    assert rehear(*job, *quick, "--model", tmp_path / "model", "--prune").status == 0
    assert [row["text"] for row in rows(dest)] == texts(dest) == [taught] * 3
    # The stand-in heard no sound in a.flac, so that correction was carried to its version and back.
    (sound,), kept = {row["source_version"] for row in rows(dest)}, rows(dest, "corrections")
    assert len(kept) == 3 and all(row | {"source_version": sound} in kept for row in made)
