"""Reads DEST as any user would, by its plain files, and checks the invariant."""

import io
import shutil
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

import boto3
import pyarrow as pa
import pyarrow.parquet as pq

from jobs.results.corrections import Corrections, in_force
from jobs.results.snapshot import Snapshot


def table_files(dest, table):
    if not str(dest).startswith("s3://"):
        return [path.read_bytes() for path in sorted(Path(dest, table).glob("*.parquet"))]
    bucket, _, prefix = dest.removeprefix("s3://").partition("/")
    client = boto3.client("s3")
    listing = client.list_objects_v2(Bucket=bucket, Prefix=f"{prefix}/{table}/").get("Contents", [])
    return [client.get_object(Bucket=bucket, Key=entry["Key"])["Body"].read() for entry in listing]


def rows(dest, table="recordings"):
    tables = [pq.read_table(io.BytesIO(content)) for content in table_files(dest, table)]
    return pa.concat_tables(tables).to_pylist() if tables else []


def current_corrections(dest):
    """Those in force, by recording, channel and time."""
    snapshot, stored = Snapshot(str(dest)), Corrections(str(dest)).by_recording()
    return sorted(each for part in snapshot.parts for each in in_force(snapshot, part, stored))


def by_name(dest):
    return {row["uri"].rpartition("/")[2]: row for row in rows(dest)}


@contextmanager
def crash_snapshots(dest, *more_steps):
    """Gives a list, which gets a copy of DEST from before each rename, deletion and further named step."""
    crashes = []

    def after_a_snapshot(step):
        def snapshotting(*arguments, **options):
            crashes.append(shutil.copytree(dest, dest.with_name(f"crash{len(crashes)}")))
            return step(*arguments, **options)

        return snapshotting

    with ExitStack() as stack:
        for name in ("pathlib.Path.replace", "jobs.storage.local.LocalStore.delete", *more_steps):
            stack.enter_context(patch(name, after_a_snapshot(resolve_name(name))))
        yield crashes


def check_invariant(dest, texts, *, settled=True):
    """`texts` holds each uri's possible transcripts. Only a DEST at rest must agree across its tables."""
    recordings = rows(dest)
    assert max(Counter(row["uri"] for row in recordings).values(), default=1) == 1
    stored = {row["uri"]: (row["text"], {row["job_id"]}) for row in recordings if row["status"] == "ok"}
    assert all(text in texts[uri] for uri, (text, _) in stored.items())
    for table, column in (("segments", "text"), ("words", "word")):
        own = defaultdict(list)
        for row in rows(dest, table):
            own[row["uri"]].append(row)
        found = {uri: (" ".join(r[column] for r in own[uri]), {r["job_id"] for r in own[uri]}) for uri in own}
        assert all(text in texts[uri] and len(jobs) == 1 for uri, (text, jobs) in found.items())
        assert found == stored if settled else found.keys() >= stored.keys()
    return recordings
