"""The step of a job that brings all of DEST under its rules. It decodes nothing, and needs no audio."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from typing import Any

from asr.errors import InputError
from asr.language.writing import base_language
from asr.redaction.removal import TAG
from asr.redaction.rules import Rules
from asr.support.plurals import counted
from cluster.pool import Pool
from cluster.scheduler import Scheduler, ShardCosts
from cluster.sizing import ActorShape
from jobs.execution import metrics
from jobs.execution.delivery import redeliver
from jobs.execution.redacting import COST, Rewritten, Stored, redacted, store
from jobs.planning.scratch import Scratch
from jobs.redaction.policy import Policy
from jobs.redaction.typed import failure_of, redactor_for, repeats
from jobs.results.corrections import Corrections
from jobs.results.dataset import Dataset
from jobs.results.purging import purging
from jobs.results.schema import FAILED, OK
from jobs.results.speaker_names import speaker_corrections
from jobs.results.transcripts import StoredTranscripts
from jobs.results.writer import Writer

log = logging.getLogger(__name__)

_COSTS = ShardCosts(least=60, most=600)
_STORED_AT_ONCE = 2000.0  # in cost: up to 2,000 recordings, or 20 hours of audio
# A failed row has no words, and is looked at once. A new value in a named column shows as a new tag.
_DUE = """SELECT uri, part, listed.secrets, status, coalesce(duration_s, 0) AS duration_s
    FROM known LEFT JOIN listed USING (uri)
    WHERE if(status = $failed, $is_new, redacted_for IS DISTINCT FROM $rules)
        OR (listed.secrets NOTNULL AND listed.metadata IS DISTINCT FROM known.metadata)
        OR list_contains($typed::VARCHAR[], uri)
    ORDER BY part, uri"""
_EDITED = """SELECT uri, silenced, listed.secrets FROM known LEFT JOIN listed USING (uri)
    SEMI JOIN unnest($uris::VARCHAR[]) u(uri) USING (uri)"""


class Sweep:
    """`scratch` has the planner's tables. Making one raises InputError if DEST cannot be redacted."""

    def __init__(self, dataset: Dataset, scratch: Scratch, policy: Policy, rules: Rules) -> None:
        self._dataset, self._scratch, self._policy, self._rules = dataset, scratch, policy, rules
        self._corrections = Corrections(dataset.root).by_recording()
        self._names = speaker_corrections(dataset.root).by_recording()
        self._is_new, self._pruned = policy.swept_for != rules.name, {*self._corrections, *self._names}
        typed = []
        for uri, silenced, secrets in scratch.ask(_EDITED, uris=list(self._pruned)):
            self._pruned.remove(uri)
            # Only a job has the named columns' values, so a correction was not searched for them.
            if secrets and repeats(self._corrections.get(uri, ()), secrets):
                typed.append(uri)
            # A typist may have heard a secret that the recogniser missed, whose sound is still there.
            for each in (each for each in self._corrections.get(uri, ()) if TAG.search(each.text)):
                spans = (s for s in silenced or () if s["start_s"] < each.end_s and each.start_s < s["end_s"])
                if each.corrected_at > policy.swept_until or not any(spans):
                    typed.append(uri)
        self.count = scratch.store(
            "unredacted", _DUE, failed=FAILED, is_new=self._is_new, rules=rules.name, typed=typed
        )
        self._parts = [
            part for (part,) in scratch.ask("SELECT DISTINCT part FROM unredacted WHERE part NOTNULL")
        ]
        self._check_languages()
        self.done = self.failed = 0

    def __iter__(self) -> Iterator[str]:
        return (uri for uri, *_ in self._scratch.rows("unredacted"))

    def run(
        self, writer: Writer, open_pool: Callable[[Rules, float], AbstractContextManager[Pool[Any]]]
    ) -> None:
        root = self._dataset.root
        if not (self.count or self._is_new):
            return
        self._policy.save(root)
        if self._is_new:  # Until now, reviewers' saves were not searched.
            self._corrections = Corrections(root).by_recording()
        with purging(self._dataset, self._parts):
            if count := self.count + len(self._pruned) * self._is_new:
                log.info("Redacting what is stored of %s.", counted(count, "recording"))
                ((audio_s,),) = self._scratch.ask("SELECT coalesce(sum(duration_s), 0) FROM unredacted")
                cost, results = max(count, audio_s * COST), _Results(root, writer)
                with open_pool(self._rules, cost) as pool:
                    pool.run(Scheduler(self._recordings(), cost, _COSTS), results)
                results.flush()
                self.done, self.failed = count - results.failed, results.failed
        if not self.failed:
            times = (each.corrected_at for own in self._corrections.values() for each in own)
            until = min(max(times, default=self._policy.swept_until), datetime.now(UTC))
            self._policy.model_copy(update={"swept_for": self._rules.name, "swept_until": until}).save(root)
        if count:
            redeliver(root)

    def _recordings(self) -> Iterator[Stored]:
        transcripts = StoredTranscripts(self._dataset, ["lattices"])
        for uri, part, secrets, *_ in self._scratch.rows("unredacted"):
            edits = self._corrections.get(uri, ()), self._names.get(uri, ())
            row, transcript = transcripts.of(uri, part)
            if row["status"] == FAILED:
                yield Stored(uri, part, row, corrections=edits[0], names=edits[1], secrets=secrets)
            else:
                yield Stored(uri, part, row, transcript, *edits, secrets)
        for uri in self._pruned if self._is_new else ():
            yield Stored(
                uri, None, {}, corrections=self._corrections.get(uri, ()), names=self._names.get(uri, ())
            )

    def _check_languages(self) -> None:
        """Failing such a recording would destroy a transcript that people may have corrected."""
        files = self._dataset.parts("recordings")
        for part in self._parts:
            for row in self._dataset.read_columns(files[part], ["uri", "status", "language"]).to_pylist():
                why = self._rules.refusal(base_language(row["language"] or "en"))
                if why and row["status"] == OK:
                    raise InputError(
                        f"nothing was changed, as the results hold {row['uri']}, and {why}. To remove such "
                        f"recordings: rehear erase DEST --where \"language = '{row['language']}'\""
                    )


class Sweeper:
    """A worker. What fails gives the cause in place of a result."""

    def __init__(self, rules: Rules, shape: ActorShape) -> None:
        self._rules = redactor_for(rules).rules  # A faulty model shows now, and not at each recording.

    def run(self, recordings: Sequence[Stored], beat: Callable[[float], None]) -> Iterator[Rewritten | str]:
        for each in recordings:
            beat(0)
            try:
                yield redacted(each, self._rules)
            except Exception as error:
                yield failure_of(error)

    def pack(self, results: list[Rewritten | str]) -> list[Rewritten | str]:
        return results


class _Results:
    def __init__(self, root: str, writer: Writer) -> None:
        self._root, self._writer, self._cost, self.failed = root, writer, 0.0, 0
        self._waiting: list[Rewritten] = []

    def finished(self, items: list[Stored], packed: list[Rewritten | str]) -> None:
        metrics.LAST_PROGRESS.set_to_current_time()
        for item, result in zip(items, packed, strict=True):
            if isinstance(result, str):
                self.gave_up(item, result, False)
            else:
                self._waiting.append(result)
                self._cost += item.cost
        if self._cost >= _STORED_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        store(self._root, self._writer, self._waiting)
        self._waiting, self._cost = [], 0.0

    def progressed(self, cost: float) -> None:
        """It reports none."""

    def gave_up(self, item: Stored, cause: str, is_blameless: bool) -> None:
        log.warning("Still unredacted, until a later run succeeds: %s: %s", item.uri, cause)
        self.failed += 1
