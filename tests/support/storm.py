"""Nightly runs over a changing archive, each a process of its own, under seeded faults and a live reader.

All is real but the recogniser, and that workers are threads. Between the runs a reviewer corrects words and
names speakers, and files are touched, retagged, re-encoded and restored.
"""

import errno
import hashlib
import io
import itertools
import logging
import multiprocessing
import os
import random
import re
import signal
import threading
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from unittest.mock import patch

import pyarrow.parquet as pq

from asr.errors import InputError
from asr.records import Segment
from asr.support.loudness import FRAME_S
from jobs.execution.run import Job
from jobs.planning.recipe import prepare_recipe
from jobs.results import connect
from jobs.results.corrections import Correction
from jobs.review.archive import Archive
from jobs.spec import build_spec
from jobs.storage.s3 import S3Store
from tests.support import stand_in
from tests.support.results import check_invariant, table_files
from tests.support.s3 import ODD_PAGES, refusal, spoiled_listing
from tests.support.thread_fleet import open_thread_pool

KILL, FULL_DISK, LATE = "driver killed at a write", "disk full", "request lands after its writer's end"
REFUSED, UNANSWERED, ODD_PAGE = "request refused", "answer lost", "odd listing page"
ONE_CRASH, ALL_CRASH, NO_LOAD = "a worker crashes", "all workers crash", "no worker loads"
UNMOUNTED = "source unmounted"
_ANYWHERE = (KILL, ONE_CRASH, ALL_CRASH, NO_LOAD)
_FAULTS = {
    # By whether the archive, and DEST, are in S3.
    (False, False): (*_ANYWHERE, FULL_DISK, UNMOUNTED),
    (False, True): (*_ANYWHERE, LATE, REFUSED, UNANSWERED, UNMOUNTED),
    (True, False): (*_ANYWHERE, FULL_DISK, ODD_PAGE, REFUSED),
}
_FATAL = (KILL, KILL, FULL_DISK, LATE, LATE, ALL_CRASH, NO_LOAD, None)
LAYOUTS = list(_FAULTS)
_USER_AGENT = "storm-job"


class Storm:
    """One archive and its DEST. `night` runs a job under some faults, and `finish` one without."""

    def __init__(self, s3, folder, layout, seed):
        self.fired, self.done, self.reads = Counter(), Counter(), 0
        self.kinds = _FAULTS[layout]
        self._s3, self._folder, self._chance = s3, Path(folder), random.Random(seed)
        self._archive = f"{s3.new_bucket()}/in" if layout[0] else f"{folder}/in"
        self._dest = f"{s3.new_bucket()}/out" if layout[1] else f"{folder}/out"
        self._texts, self._history = {}, defaultdict(set)
        self._contents, self._backups, self._fixes, self._names = {}, {}, {}, {}
        self._model, self._last, self._undeleted = "m0", {}, set()
        self._numbers, self._late, self._job_ids = itertools.count(), [], {}
        self._seen = {"recordings": set(), "segments": set(), "words": set()}
        self._put("disk/anchor")
        self._put("other/anchor")

    def night(self, kinds=None):
        """By default, most faults that a job survives and at most one that ends it."""
        if kinds is None:
            kinds = [kind for kind in self.kinds if kind not in _FATAL and self._chance.random() < 0.8]
            kinds.append(self._chance.choice([kind for kind in _FATAL if kind in (*self.kinds, None)]))
        self._change_archive()
        is_unmounted = UNMOUNTED in kinds
        disk = Path(self._archive, "disk")
        if is_unmounted:
            self.fired[UNMOUNTED] += 1
            disk.rename(self._folder / "unplugged")
            disk.mkdir()
        self._run(kinds)
        if is_unmounted:
            (self._folder / "unplugged").replace(disk)
        for content in table_files(self._dest, "recordings"):
            for row in pq.read_table(io.BytesIO(content)).to_pylist():
                assert row["status"] == "ok" or row["retryable"], f"blamed: {row}"
                if row["text"]:
                    jobs = self._job_ids.setdefault(row["uri"], {})
                    first = jobs.setdefault((row["digest"], row["recipe"]), row["job_id"])
                    assert first == row["job_id"], f"transcribed twice: {row}"
        if table_files(self._dest, "recordings"):
            self._check_reviews()
            self._review()

    def finish(self):
        while self._late:
            self._late.pop()()
        assert self._run((), source=self._archive) == 0
        final = check_invariant(self._dest, self._history)
        assert {row["uri"]: row["text"] for row in final} == self._texts
        self._check_reviews()

    @contextmanager
    def live_reader(self, interval_s=0.15):
        stopped, failures = threading.Event(), []

        def keep_reading():
            try:
                while not stopped.wait(interval_s):
                    self._read()
            except BaseException as error:
                failures.append(error)

        thread = threading.Thread(target=keep_reading)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()
        if failures:
            raise failures[0]

    def _read(self):
        """Each table shows a recording once and whole, and never drops one whose file exists."""
        for table, seen in self._seen.items():
            column, pieces = "word" if table == "words" else "text", defaultdict(list)
            for content in table_files(self._dest, table):
                for row in pq.read_table(io.BytesIO(content), columns=["uri", column]).to_pylist():
                    pieces[row["uri"]].append(row[column])
            whole = {uri: " ".join(own) for uri, own in pieces.items() if own != [None]}
            assert all(text in self._history[uri] for uri, text in whole.items()), f"doubled or cut: {whole}"
            assert not (lost := (seen - whole.keys()) & set(self._texts) - self._undeleted), (
                f"lost from {table}: {lost}"
            )
            seen.update(whole)
        self.reads += 1

    def _change_archive(self):
        for _ in range(2):
            self._put(f"{self._chance.choice(['disk', 'other'])}/{next(self._numbers)}")
        changed, deleted = self._chance.sample([uri for uri in self._texts if "anchor" not in uri], 2)
        self._refresh_files()
        self._put(changed.removeprefix(f"{self._archive}/").removesuffix(".wav"))
        del self._texts[deleted]
        if deleted.startswith("s3://"):
            self._s3.client.delete_object(Bucket=deleted.split("/")[2], Key=deleted.split("/", 3)[3])
        else:
            os.remove(deleted)

    def _refresh_files(self):
        """What leaves a recording saying the same, or makes it say so again."""
        chance = self._chance
        for kind in ("touched", "retagged", "re-encoded"):
            uri = chance.choice(sorted(self._texts))
            tag = f"!tag={next(self._numbers)}" * (kind != "touched")
            delay = f"!delay={chance.randrange(60)}" * (kind == "re-encoded")
            self._write(uri, " ".join(filter(None, [self._contents[uri], tag, delay])))
            self.done[f"files {kind}"] += 1
        backups = (self._backups[digest] for digest in self._last.values())
        if gone := sorted(each for each in backups if self._texts.get(each[0]) != _said(each[1])):
            uri, content = chance.choice(gone)
            self._job_ids.pop(uri, None)
            self._undeleted |= {uri} - self._texts.keys()
            self._write(uri, content)
            self.done["files restored"] += 1
        if chance.random() < 0.4:
            self._model = f"m{next(self._numbers)}"
            self.done["changes of model"] += 1

    def _review(self):
        archive, now, chance = Archive(self._dest), datetime.now(UTC), self._chance
        stored = sorted(uri for uri, _ in self._shown())
        for uri in chance.sample(sorted(set(stored)), min(len(set(stored)), 3)):
            recording = archive.recording(uri)
            version = recording.row["source_version"]
            word = chance.choice([word for segment in recording.machine for word in segment.words])
            if word.word not in self._fixes:
                self._fixes[word.word] = text = word.word.replace("w", "fix")
                archive.corrections.replace(
                    [], [Correction(uri, 0, word.start_s, word.end_s, text, version, now)]
                )
                self.done["corrections"] += 1
            if not recording.names:
                chosen, name = chance.choice(recording.machine), f"N{next(self._numbers)}"
                own = [s for s in recording.machine if s is chosen or s.speaker == (chosen.speaker or False)]
                archive.names.replace(
                    [], [Correction(uri, 0, s.start_s, s.end_s, name, version, now) for s in own]
                )
                self._names |= {word.word: name for segment in own for word in segment.words}
                self.done["names"] += 1

    def _shown(self):
        """For each recording the machine's words, and what people see."""
        with connect(self._dest) as views:
            query = """SELECT uri, digest, text, list((word, speaker) ORDER BY segment, position)
                FROM machine_recordings JOIN words USING (uri) GROUP BY ALL"""
            found = views.sql(query).fetchall()
        self._last |= {text: digest for _, digest, text, _ in found}
        return [(uri, (text.split(), shown)) for uri, _, text, shown in found]

    def _check_reviews(self):
        """Every correction and name is on its own words, and on no others."""
        for uri, (machine, shown) in self._shown():
            found = [(word, name if (name or "").startswith("N") else None) for word, name in shown]
            wanted = [(self._fixes.get(word, word), self._names.get(word)) for word in machine]
            assert found == wanted, f"a correction or name is lost or astray in {uri}: {found}, not {wanted}"

    def _put(self, name):
        text = " ".join(f"w{next(self._numbers)}" for _ in range(self._chance.randint(1, 7)))
        self._write(f"{self._archive}/{name}.wav", f"{text} !delay={self._chance.randrange(60)}")

    def _write(self, uri, content):
        self._history[uri].add(_said(content))
        self._backups[hashlib.sha256(content.encode()).hexdigest()] = uri, content
        self._texts[uri], self._contents[uri] = _said(content), content
        if uri.startswith("s3://"):
            self._s3.put(uri, content)
        else:
            Path(uri).parent.mkdir(parents=True, exist_ok=True)
            Path(uri).write_text(content)

    def _run(self, kinds, source=None):
        chance, manifest, log = self._chance, self._folder / "list.txt", self._folder / "fired"
        manifest.write_text("\n".join(uri for uri in self._texts if "anchor" in uri or chance.random() < 0.8))
        log.write_text("")
        source = source or chance.choice([self._archive, str(manifest), f"{self._archive}/**/*.wav"])
        # Each fault strikes at the n-th occasion for it.
        due = {kind: chance.randrange(_OCCASIONS.get(kind, 1)) for kind in kinds}
        job = {"sources": [source], "out": self._dest, "prune": True, "prune_limit": 1, "model": self._model}
        arguments = (job | chance.choice([{}, {"speakers": "2"}]), self._s3.endpoint, due, log)
        driver = _PROCESSES.Process(target=_drive, args=arguments)
        self._s3.fault = self._network(driver, _Faults(due, log), random.Random(chance.random()))
        driver.start()
        driver.join(240)
        driver.kill()
        self._s3.fault = None
        self._s3.calls.clear()
        self.fired.update(log.read_text().splitlines())
        assert driver.exitcode in (0, _ORDERLY_FAILURE, -signal.SIGKILL), f"{kinds}: {driver.exitcode}"
        return driver.exitcode

    def _network(self, driver, faults, chance):
        page, waiting = chance.choice(ODD_PAGES), len(self._late)

        def serve(call, forward):
            nonlocal waiting
            if _USER_AGENT not in call.headers["User-Agent"]:
                return forward()
            if waiting and call.method != "GET" and chance.random() < 0.15:
                waiting -= 1
                self._late.pop(0)()
            if call.method in ("PUT", "DELETE") and faults.strikes(LATE):
                self._late.append(forward)
                os.kill(driver.pid, signal.SIGKILL)
                return refusal(500, "InternalError")
            if call.query.get("continuation-token", "").startswith("after:") or (
                call.query.get("prefix", "").startswith("in") and faults.strikes(ODD_PAGE)
            ):
                return spoiled_listing(page, call, forward)
            if faults.strikes(REFUSED):
                return refusal(*chance.choice([(503, "SlowDown"), (500, "InternalError")]))
            response = forward()
            is_lost = call.method in ("PUT", "DELETE") and faults.strikes(UNANSWERED)
            return refusal(500, "InternalError") if is_lost else response

        return serve


_OCCASIONS = {KILL: 20, FULL_DISK: 8, LATE: 12, REFUSED: 4, UNANSWERED: 10, ONE_CRASH: 2, ALL_CRASH: 3}
_ORDERLY_FAILURE = 10
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload([__name__])


def _said(content):
    return " ".join(token for token in content.split() if not token.startswith("!"))


def _as_heard(transcript, model, delay):
    """`delay` frames later. Each model cuts segments elsewhere, and has its own idea of the words' edges."""
    words = []
    for word in (word for segment in transcript.segments for word in segment.words):
        chance, at_s = random.Random(model + word.word), word.start_s + delay * FRAME_S
        start_s, end_s = (round(at_s + edge_s + chance.uniform(-0.1, 0.1), 3) for edge_s in (0.1, 0.9))
        words.append(replace(word, start_s=start_s, end_s=end_s, speaker=None))
    size = random.Random(model).randint(2, 5)
    runs = (tuple(words[first : first + size]) for first in range(0, len(words), size))
    segments = (
        Segment(0, own[0].start_s, own[-1].end_s, " ".join(w.word for w in own), 0.9, 20.0, 1, "", own)
        for own in runs
    )
    return replace(transcript, segments=tuple(segments), loudness=(bytes(delay) + transcript.loudness[0],))


class _Faults:
    """Notes in a file each fault that strikes, so that the count outlives the process."""

    def __init__(self, due, log):
        self._due, self._log = due, log
        self._occasions = {kind: itertools.count() for kind in due}
        self.struck = set()

    def strikes(self, kind):
        if kind not in self._due or next(self._occasions[kind]) != self._due[kind]:
            return False
        self.struck.add(kind)
        with open(self._log, "a") as log:
            print(kind, file=log)
        return True


def _drive(job, endpoint, due, log):
    os.environ.update(AWS_ENDPOINT_URL=endpoint, AWS_SDK_UA_APP_ID=_USER_AGENT)
    logging.disable()
    faults, fsync = _Faults(due, log), os.fsync

    def mortal(write):
        def run(*arguments, **options):
            if faults.strikes(KILL):
                os.kill(os.getpid(), signal.SIGKILL)
            write(*arguments, **options)
            if faults.strikes(KILL):
                os.kill(os.getpid(), signal.SIGKILL)

        return run

    def filling(descriptor):
        if faults.strikes(FULL_DISK):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    class Fragile(stand_in.Transcriber):
        def __init__(self, *arguments, **options):
            if faults.strikes(NO_LOAD) or NO_LOAD in faults.struck:
                raise ImportError("a library is missing")
            super().__init__(*arguments, **options)

        def _transcribe(self, recording):
            is_crash = recording.name.endswith(".wav") and (
                faults.strikes(ONE_CRASH) or faults.strikes(ALL_CRASH)
            )
            if is_crash or ALL_CRASH in faults.struck:
                raise SystemExit("the process ends")
            with recording.open() as stream:
                delay = int([0, *re.findall(rb"!delay=(\d+)", stream.read())][-1])
            return self.add_speakers(
                recording, _as_heard(super()._transcribe(recording), job["model"], delay)
            )

    spec = build_spec(job, None)
    changes = {
        "pathlib.Path.replace": mortal(Path.replace),
        "pathlib.Path.unlink": mortal(Path.unlink),
        "jobs.storage.s3.S3Store._put": mortal(S3Store._put),
        "jobs.storage.s3.S3Store._delete": mortal(S3Store._delete),
        "jobs.planning.recipe.transcriber": stand_in,
        "os.fsync": filling,
        "jobs.execution.dispatch.open_pool": open_thread_pool,
        "cluster.pool._TICK_S": 0.02,
        "jobs.results.writer.PART_WEIGHT": 50,
        "botocore.retries.standard.ExponentialBackoff.delay_amount": lambda *_: 0,
        "traceback.print_exc": lambda: None,
    }
    for target, replacement in changes.items():
        patch(target, replacement).start()
    with suppress(InputError, OSError):
        Job(spec, replace(prepare_recipe(spec.settings()), load=partial(Fragile, spec.settings()))).run()
        os._exit(0)
    os._exit(_ORDERLY_FAILURE)
