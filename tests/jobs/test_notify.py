# ruff: noqa: F811
import os
import signal
from types import SimpleNamespace

import pytest
from werkzeug.wrappers import Response

from tests.support.processes import free_port
from tests.support.results import rows
from tests.support.webhook import SECRET, webhook  # noqa: F401


@pytest.fixture(autouse=True)
def pauses(monkeypatch, archive):
    archive.put("a.wav", "three good words")
    taken = []
    monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(sleep=taken.append))
    return taken


def test_the_summary_is_posted(transcribe, archive, dest, webhook):
    archive.put("bad.wav", "!corrupt")
    assert transcribe("--notify", webhook.url, "--dry-run").status == 0
    done = transcribe("--notify", webhook.url, "--export", "txt")
    assert transcribe("--notify", webhook.url).status == 0
    first, second = webhook.posts
    wanted = {"version": 1, "state": "done with failures", "exit_status": 3, "ok": 1, "failed": 1}
    wanted |= {"audio_s": 3, "exported": 1, "out": str(dest), "job_id": rows(dest)[0]["job_id"]}
    assert {key: first[key] for key in wanted} == wanted
    assert (second["state"], second["ok"], second["current"]) == ("done", 0, 1)
    assert webhook.requests[0].content_type == "application/json"
    assert (done.status, SECRET in done.err + str(rows(dest))) == (3, False)


def test_a_job_that_cannot_start_is_posted_with_its_cause_as_text(rehear, tmp_path, dest, webhook):
    assert rehear("transcribe", tmp_path / "<!channel>", "--out", dest, "--notify", webhook.url).status == 1
    (post,) = webhook.posts
    assert (post["state"], post["exit_status"]) == ("failed", 1)
    assert "<!channel>: there is no such file" in post["error"]
    assert "&lt;!channel&gt;" in post["text"]


def test_a_stopped_job_is_posted_once(transcribe, monkeypatch, webhook):
    monkeypatch.setattr("jobs.execution.run.Job.run", lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    webhook.answers.append(Response(status=503))
    assert transcribe("--notify", webhook.url).status == 143
    assert [(post["state"], post["exit_status"]) for post in webhook.posts] == [("cancelled", 143)]


def test_a_cluster_out_of_reach_is_posted(rehear, archive, dest, webhook):
    flags = ("--notify", webhook.url, "--address", f"http://127.0.0.1:{free_port()}")
    assert rehear("submit", archive.folder, "--out", dest, *flags).status == 1
    assert [post["state"] for post in webhook.posts] == ["failed"]


def test_faults_that_may_pass_are_retried(transcribe, webhook, pauses):
    webhook.answers += [Response(status=500), Response(status=429, headers={"Retry-After": "3600"})]
    done = transcribe("--notify", webhook.url)
    assert (done.status, len(webhook.posts), pauses, "webhook" in done.err) == (0, 3, [30], False)


@pytest.mark.parametrize(("status", "tries"), [(503, 5), (404, 1), (302, 1)])
def test_a_failing_webhook_never_fails_the_job(transcribe, webhook, status, tries):
    webhook.answers += [Response(SECRET, status, {"Location": webhook.url})] * 9
    done = transcribe("--notify", webhook.url)
    assert (done.status, len(webhook.posts), SECRET in done.err) == (0, tries, False)
    assert f"not notified: it answered {status}" in done.err


def test_a_closed_port_never_fails_the_job(transcribe, pauses, caplog):
    done = transcribe("--notify", f"http://me:{SECRET}@127.0.0.1:{free_port()}/{SECRET}?key={SECRET}")
    assert (done.status, pauses, SECRET in done.err + caplog.text) == (0, [2, 4, 8], False)
    assert "Connection refused" in done.err


def test_a_login_and_other_scripts_in_the_url(transcribe, webhook):
    transcribe("--notify", webhook.url.replace("//", "//me:p%40ß@") + "/büro?a=%2F&b=1")
    (request,) = webhook.requests
    assert (request.authorization.username, request.authorization.password) == ("me", "p@ß")
    assert (request.path, dict(request.args)) == (f"/{SECRET}/büro", {"a": "/", "b": "1"})


@pytest.mark.parametrize(
    "url", ["file:///{}", "127.0.0.1/{}", "http://127.0.0.1:{}", "http://127.0.0.1/\n{}"]
)
def test_a_wrong_url_is_refused_and_not_shown(transcribe, dest, url):
    done = transcribe("--notify", url.format(SECRET))
    assert (done.status, "notify" in done.err, SECRET in done.err, dest.exists()) == (2, True, False, False)


def test_a_schedule_reads_its_url_when_it_runs(rehear, archive, dest, tmp_path, monkeypatch, webhook):
    monkeypatch.setenv("REHEAR_SCHEDULES", str(tmp_path / "book"))
    rehear(
        "schedule", "add", "night", archive.folder, "--out", dest, "--cron", "@daily", "--notify", "env:HOOK"
    )
    unset = rehear("schedule", "run", "--now")
    assert (unset.status, "HOOK holds no http" in unset.err) == (0, True)
    monkeypatch.setenv("HOOK", webhook.url + "\n")
    assert rehear("schedule", "run", "--now").status == 0
    archive.folder.rename(tmp_path / "elsewhere")
    assert rehear("schedule", "run", "--now").status == 1
    assert [(post["schedule"], post["state"]) for post in webhook.posts] == [
        ("night", "done"),
        ("night", "failed"),
    ]


def test_google_chat_gets_only_a_text_that_mentions_nobody(rehear, tmp_path, dest, webhook):
    url = webhook.url.replace(SECRET, f"v1/spaces/AAAA/messages?key=k&token={SECRET}")
    rehear("transcribe", tmp_path / "R&D <users/all>", "--out", dest, "--notify", url)
    (post,) = webhook.posts
    assert (list(post), "<users/all>" in post["text"]) == (["text"], False)
    assert "R&D <users/all>: there is no such file" in post["text"].replace("\u200b", "")


@pytest.mark.parametrize("api", ["api", "api/v10"])
def test_discord_gets_content_that_fits_and_mentions_nobody(rehear, tmp_path, dest, webhook, api):
    url = webhook.url.replace(SECRET, f"{api}/webhooks/223704706495545344/{SECRET}?thread_id=1")
    rehear("transcribe", tmp_path / "@everyone" / "/".join(["_" * 200] * 6), "--out", dest, "--notify", url)
    (post,) = webhook.posts
    assert (post["allowed_mentions"], len(post["content"])) == ({"parse": []}, 2000)
    assert ": failed. " in post["content"] and r"/@everyone/\_\_" in post["content"]
