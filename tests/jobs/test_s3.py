"""S3 as it is set up in the field, and as other stores speak it."""

import os
import random
import re
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from werkzeug.serving import make_ssl_devcert
from werkzeug.wrappers import Response

from jobs import storage
from jobs.results import connect
from jobs.results.changes import PUT, Changes
from jobs.results.dataset import Dataset
from jobs.results.rows import build_tables
from jobs.results.writer import Writer
from jobs.storage import lease, s3_client
from jobs.storage.lease import LeaseHeldError, hold_lease
from jobs.storage.store import ConflictError, StorageError
from tests.support.results import check_invariant, rows
from tests.support.s3 import ODD_PAGES, refusal, s3_server, spoiled_listing
from tests.support.seaweed import BUCKET, seaweed_server
from tests.support.stand_in import make_transcript


@pytest.fixture(autouse=True)
def fresh_clients():
    storage._s3_store.cache_clear()
    yield
    storage._s3_store.cache_clear()


def write(dest, uri, text, part=None, confirm_lease=lambda: None):
    tables = build_tables([({"uri": uri, "job_id": text[:9]}, make_transcript(text.split()))])
    with Writer(Dataset(dest), confirm_lease) as writer:
        writer.add(Changes.of([{"uri": uri, "action": PUT, "part": part}], tables))


def check_every_command(rehear, root, folder):
    """`root` holds in/a.wav, which says "some words"."""
    dest, references = f"{root}/out", folder / "references.csv"
    references.write_text(f"path,text\n{root}/in/a.wav,some words\n")
    for command, expected in (
        (("transcribe", f"{root}/in", "--out", dest), ""),
        (("query", dest, "SELECT text FROM segments"), "some words"),
        (("search", dest, "words"), "a.wav"),
        (("eval", dest, "--ref", references), "0.0"),
        (("export", dest, "--format", "txt", "--to", folder / "texts"), ""),
        (("report", dest, "--to", folder / "report.html"), ""),
    ):
        done = rehear(*command)
        assert (done.status, expected in done.out) == (0, True), (command, done)
    assert [path.read_text().strip() for path in folder.glob("texts/**/*.txt")] == ["some words"]


def test_a_private_authority_another_region_a_paying_requester_and_expiring_keys(
    rehear, tmp_path, monkeypatch
):
    certificate = make_ssl_devcert(str(tmp_path / "server"), host="localhost")
    expiry = (datetime.now(UTC) + timedelta(minutes=9)).isoformat()  # So near that each request renews them.
    keys = f'{{"Version": 1, "AccessKeyId": "key$$", "SecretAccessKey": "x", "Expiration": "{expiry}"}}'
    (tmp_path / "keys.sh").write_text(f"cat <<END\n{keys}\nEND\n")
    (tmp_path / "config").write_text(f"[default]\ncredential_process = sh {tmp_path}/keys.sh\n")
    used_keys, regions = [], []

    def strict(call, forward):
        key, _, region, *_ = call.headers["Authorization"].partition("Credential=")[2].split("/")
        used_keys.append(key)
        regions.append(region)
        if region != "eu-north-1":
            moved = refusal(301, "PermanentRedirect")
            moved.headers["x-amz-bucket-region"] = "eu-north-1"
            return moved
        is_paid = call.headers.get("X-Amz-Request-Payer") == "requester"
        return forward() if is_paid and used_keys.count(key) < 5 else refusal(403, "AccessDenied")

    with s3_server(certificate) as server:
        bucket = server.new_bucket()
        server.put(f"{bucket}/in/a.wav", "some words")
        server.fault = strict
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_DEFAULT_REGION"):
            monkeypatch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": server.endpoint,
            "AWS_REGION": "eu-west-3",
            "AWS_CA_BUNDLE": certificate[0],
            "AWS_CONFIG_FILE": str(tmp_path / "config"),
            "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        }.items():
            monkeypatch.setenv(name, value)
        assert "access is denied" in rehear("query", f"{bucket}/out", "SELECT 1").err
        monkeypatch.setenv("AWS_REQUEST_PAYER", "yes please")
        assert "AWS_REQUEST_PAYER must be" in rehear("query", f"{bucket}/out", "SELECT 1").err
        monkeypatch.setenv("AWS_REQUEST_PAYER", "requester")
        check_every_command(rehear, bucket, tmp_path)
    assert set(regions) == {"eu-west-3", "eu-north-1"}
    assert storage.s3_location()["AWS_REQUEST_PAYER"] == "requester"


def test_a_query_fetches_only_the_columns_and_row_groups_that_it_needs(rehear, s3, monkeypatch):
    monkeypatch.setattr("jobs.results.dataset._ROW_GROUP_ROWS", {"words": 1})
    dest, chance = f"{s3.new_bucket()}/out", random.Random(0)
    words = [chance.randbytes(1 << 19).hex() for _ in range(12)]
    write(dest, "/a.wav", " ".join(words))
    part, sizes = Dataset(dest).parts("words")[0], []

    def measure(call, forward):
        response = forward()
        sizes.append(response.content_length if call.method == "GET" and "/words/part" in call.path else 0)
        return response

    s3.fault = measure
    for query, answer, share in (
        ("sum(end_s) FROM words", 78, 0.1),
        ("word FROM words WHERE start_s = 7", words[7], 0.2),
    ):
        sizes.clear()
        assert (
            rehear("query", dest, f"SELECT {query}", "--format", "csv").out.split()[1].startswith(str(answer))
        )
        assert 0 < sum(sizes) < part.size * share
    with connect(dest) as views:
        write(dest, "/b.wav", "more")
        with pytest.raises(Exception, match="was replaced while"):
            views.sql("SELECT max(word) FROM words").fetchall()


def test_small_parts_are_read_while_a_job_replaces_them(s3):
    dest = f"{s3.new_bucket()}/out"
    write(dest, "/a.wav", "one")
    with connect(dest) as views:
        write(dest, "/b.wav", "two more")
        assert views.sql("SELECT word FROM words WHERE uri = '/a.wav'").fetchall() == [("one",)]


@pytest.mark.parametrize(
    ("wants_quotes", "status", "code"), [(True, 400, "InvalidArgument"), (False, 412, "PreconditionFailed")]
)
def test_stores_that_demand_quoted_or_bare_etags(s3, wants_quotes, status, code, monkeypatch):
    monkeypatch.setattr("jobs.storage.lease.LAPSE_S", 3000.0)  # A renewal's client would learn the form anew.

    def is_wrong(call):
        return "If-Match" in call.headers and call.headers["If-Match"].startswith('"') != wants_quotes

    s3.fault = lambda call, forward: refusal(status, code) if is_wrong(call) else forward()
    dest = f"{s3.new_bucket()}/out"
    for text in ("one", "two"):
        with hold_lease(f"{dest}/_rehear/lease", "job", dest):
            write(dest, f"/{text}.wav", text)
    assert (
        [row["word"] for row in rows(dest, "words")],
        storage.store_for(dest).stat(f"{dest}/_rehear/lease"),
    ) == (["one", "two"], None)
    assert sum(call.method == "PUT" and is_wrong(call) for call in s3.calls) <= 1
    part = f"{dest}/words/part-00000.parquet"
    with pytest.raises(ConflictError):
        storage.store_for(dest).write_over({part: b"late"}, {part: "0" * 32}, "")


@pytest.mark.parametrize("kind", ODD_PAGES)
def test_an_odd_listing_page_neither_redoes_nor_prunes(rehear, s3, archive, dest, kind):
    bucket = s3.new_bucket()
    uris = [f"{bucket}/in/{name}.wav" for name in "abcd"]
    for uri in uris:
        s3.put(uri, "word")
    rehear("transcribe", archive.put("list.txt", "\n".join(uris)), "--out", dest)
    s3.client.delete_object(Bucket=bucket[5:], Key="in/d.wav")

    s3.fault = lambda call, forward: spoiled_listing(kind, call, forward) if call.query else forward()
    for source in (archive.put("list.txt", "\n".join(uris[:2])), f"{bucket}/in"):
        done = rehear("transcribe", source, "--out", dest, "--prune", "--dry-run")
        if source.startswith(bucket) and kind in ("empty and without a token", "not a listing"):
            assert (done.status, done.out, "listing" in done.err) == (1, "", True)
        else:
            assert (done.status, done.out) == (0, f"remove\tvanished\t{uris[3]}\n")


@pytest.mark.parametrize("lands", ["at the end", "before the next write"])
@pytest.mark.parametrize(
    "stalled", ["PUT /checkpoints/", "PUT /words/", "PUT /recordings/", "DELETE /checkpoints/", "PUT /writer"]
)
def test_a_stalled_request_of_a_deposed_writer_does_no_harm(s3, stalled, lands):
    dest, held = f"{s3.new_bucket()}/out", []
    texts = {"/a.wav": {"first", "stale", "fresh"}, "/b.wav": {"other"}}
    method, place = stalled.split()
    write(dest, "/a.wav", "first")

    def stall(call, forward):
        if call.method == method and place in call.path:
            held.append(forward)
            return refusal(403, "AccessDenied")  # The writer ends, and its request is still on the way.
        return forward()

    def deliver_first(call, forward):
        if held and call.method == "PUT" and place in call.path:
            held.pop()()
        return forward()

    s3.fault = stall
    with pytest.raises(OSError, match="denied"):
        write(dest, "/a.wav", "stale", part=0)
    s3.fault = None if lands == "at the end" else deliver_first
    write(dest, "/a.wav", "fresh", part=0)
    for forward in held:
        forward()
    s3.fault = None
    with connect(dest) as views:
        assert views.sql("SELECT word FROM words").fetchall() == [("fresh",)]
    write(dest, "/b.wav", "other")
    assert [row["text"] for row in check_invariant(dest, texts)] == ["fresh", "other"]
    assert not list(storage.store_for(dest).list(f"{dest}/_rehear/checkpoints"))


def test_a_stalled_release_leaves_the_next_holders_lease(s3):
    uri, held = f"{s3.new_bucket()}/lease", []
    with hold_lease(uri, "job first", "it"):
        s3.fault = lambda call, forward: (
            held.append(forward) or refusal(403, "AccessDenied") if call.method == "DELETE" else forward()
        )
    s3.put(uri, "another's")
    held[0]()
    assert storage.store_for(uri).read(uri) == b"another's"


@pytest.mark.skipif(not shutil.which("weed"), reason="needs SeaweedFS's `weed` on the PATH")
def test_seaweedfs(rehear, tmp_path, monkeypatch):
    (tmp_path / "server").mkdir()
    monkeypatch.setattr(lease, "LAPSE_S", 6.0)
    with seaweed_server(shutil.which("weed"), tmp_path / "server") as client:
        monkeypatch.setenv("AWS_ENDPOINT_URL", client.meta.endpoint_url)
        root, store = f"s3://{BUCKET}", storage.store_for("s3://")
        client.put_object(Bucket=BUCKET, Key="in/a.wav", Body=b"some words")
        check_every_command(rehear, root, tmp_path)

        dest, names = f"{root}/out", ["in/a b+c.wav", "in/a/b.wav", "in/a-b/é.wav", "in/gone.wav"]
        for name in names:
            client.put_object(Bucket=BUCKET, Key=name, Body=b"word")
        assert rehear("transcribe", f"{root}/in", "--out", dest).status == 0
        client.delete_object(Bucket=BUCKET, Key=names.pop())
        (tmp_path / "list.txt").write_text("\n".join(f"{root}/{name}" for name in names))
        done = rehear("transcribe", tmp_path / "list.txt", "--out", dest, "--prune")
        assert ("Already current: 3" in done.err, "Pruned: 1" in done.err, len(rows(dest))) == (True, True, 4)

        part = Dataset(dest).parts("words")[0]
        for stale_version in ("0" * 32, None):
            with pytest.raises(ConflictError):
                store.write_over({part.uri: b"late"}, {part.uri: stale_version}, "")
        store.delete_if(part.uri, "0" * 32)
        assert store.stat(part.uri) == part
        with hold_lease(f"{dest}/_rehear/lease", "job first", dest), pytest.raises(LeaseHeldError):
            hold_lease(f"{dest}/_rehear/lease", "job second", dest).__enter__()


def test_a_tls_error_in_the_middle_of_a_download_is_retried(tmp_path, monkeypatch):
    certificate = make_ssl_devcert(str(tmp_path / "server"), host="localhost")
    content, spoiled = random.Random(0).randbytes(100_000), [1]

    def garbled(environ, start_response):
        def body():
            yield content[:50_000]
            os.write(environ["werkzeug.socket"].fileno(), b"no TLS record" * 9)

        return Response(body(), headers={"Content-Length": len(content)})(environ, start_response)

    with s3_server(certificate) as server:
        server.put(uri := f"{server.new_bucket()}/a.wav", content)
        server.fault = lambda call, forward: garbled if spoiled and spoiled.pop() else forward()
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
        monkeypatch.setenv("AWS_CA_BUNDLE", certificate[0])
        assert (storage.store_for(uri).read(uri), spoiled) == (content, [])
        spoiled += [1] * 4
        with pytest.raises(StorageError, match=r"a\.wav: .*SSL"):
            storage.store_for(uri).read(uri)


def test_a_conditional_write_that_meets_another_request_is_sent_again(s3):
    uri, conflicts = f"{s3.new_bucket()}/part", [refusal(409, "ConditionalRequestConflict")] * 2
    s3.fault = lambda call, forward: conflicts.pop() if conflicts else forward()
    storage.store_for(uri).write_over({uri: b"rows"}, {uri: None}, "")
    assert storage.store_for(uri).read(uri) == b"rows"


@pytest.mark.parametrize(
    "arn",
    [
        "arn:aws:s3:us-east-1:123456789012:accesspoint/calls",
        "arn:aws:s3:us-east-1:123456789012:accesspoint:calls",
        "arn:aws:s3-outposts:us-east-1:123456789012:outpost/op-01234567890123456/accesspoint/calls",
    ],
)
def test_an_access_point_serves_as_a_bucket(rehear, s3, tmp_path, monkeypatch, arn):
    bucket = s3.new_bucket()
    s3.put(f"{bucket}/in/a.wav", "some words")

    def to_the_mock(request, **_):
        """An access point has a host of its own, which is never looked up."""
        request.url, found = re.subn(r"^https?://calls-123456789012[^/]*", mock, request.url)
        assert found, request.url

    def new_client():
        client = s3_client.new_client()
        client.meta.events.register("before-send.s3", to_the_mock)
        return client

    mock = f"{s3.endpoint}/{bucket[5:]}"
    monkeypatch.setattr("jobs.storage.s3.new_client", new_client)
    check_every_command(rehear, f"s3://{arn}", tmp_path)
    assert [row["uri"] for row in rows(f"{bucket}/out")] == [f"s3://{arn}/in/a.wav"]
    assert storage.without_credentials(f"s3://{arn}/a@b.wav") == f"s3://{arn}/a@b.wav"
