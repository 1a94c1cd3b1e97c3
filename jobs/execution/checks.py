"""Finds out, with no model, whether stored transcripts still stand: by a file's bytes, then by its sound."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any, BinaryIO, NamedTuple, Self

from asr.errors import InputError
from asr.pipeline.interface import AudioChoice
from asr.records import Transcript
from cluster.sizing import ActorShape
from jobs.execution import metrics
from jobs.execution.fetching import Prefetcher
from jobs.planning.task import Task
from jobs.results.changes import RELABEL, Changes
from jobs.results.dataset import Dataset
from jobs.results.likeness import SOUND, sound_version
from jobs.results.transcripts import StoredTranscripts
from jobs.results.writer import Writer
from jobs.storage import store_for
from jobs.storage.excerpts import split_excerpt
from jobs.storage.store import StoredFile

CHECKER_BYTES = 400 << 20
CHECK_COST = 0.05
"""Beside that of transcribing."""
_CHUNK_BYTES = 1 << 22
_DIGESTS_HELD = 4096

Beat = Callable[[], None]
Relabel = dict[str, Any]


class Check(NamedTuple):
    """`stored` is the transcript of a changed file, if its row does not name the sound."""

    task: Task
    stored: Transcript | None

    @property
    def cost(self) -> float:
        return self.task.cost * CHECK_COST

    def split(self, shares: int) -> list[Self]:
        return [self]


def as_checks(tasks: Iterable[Task], dataset: Dataset) -> Iterator[Check]:
    stored = StoredTranscripts(dataset)
    for task in tasks:
        is_known = task.version == task.file_version or (task.source_version or "").startswith(SOUND)
        yield Check(task, None if is_known else stored.of(task.uri, task.part)[1])


class Digests:
    """The SHA-256 of the latest files, which may be opened several times."""

    def __init__(self) -> None:
        self._known: dict[StoredFile, str] = {}

    def of(self, file: StoredFile) -> str | None:
        return self._known.get(file)

    def take(self, task: Task, file: StoredFile, stream: BinaryIO, beat: Beat) -> str | None:
        """None for an excerpt, which may be one of a thousand of its file, and goes by its sound."""
        if not (known := self.of(file)) and not split_excerpt(task.uri)[1]:
            digest = hashlib.sha256()
            stream.seek(0)
            while chunk := stream.read(_CHUNK_BYTES):
                digest.update(chunk)
                beat()
            stream.seek(0)
            known = self._known[file] = digest.hexdigest()
            if len(self._known) > _DIGESTS_HELD:
                del self._known[next(iter(self._known))]
        return known


class Checker:
    """A worker. It gives a relabel for each transcript that stands."""

    def __init__(self, settings: AudioChoice, shape: ActorShape) -> None:
        self._settings, self._digests = settings, Digests()

    def run(self, checks: Sequence[Check], beat: Callable[[float], None]) -> Iterator[Relabel | None]:
        alive = partial(beat, 0)
        with closing(Prefetcher([(each.task.uri, each.task.size or 0) for each in checks], alive)) as files:
            for index, check in enumerate(checks):
                relabel = None
                # What cannot be read is left for its transcription to report.
                with suppress(InputError, OSError), files.open(index) as stream:
                    relabel = self._relabel(check, files.fetched[index], stream, alive)
                yield relabel

    def pack(self, results: list[Relabel | None]) -> list[Relabel]:
        return [relabel for relabel in results if relabel]

    def _relabel(self, check: Check, file: StoredFile, stream: BinaryIO, beat: Beat) -> Relabel | None:
        task, digest = check.task, self._digests.take(check.task, file, stream, beat)
        relabel = {"file_version": file.version, "size_bytes": file.size, "digest": digest}
        stands = file.version == task.file_version or (digest is not None and digest == task.digest)
        if task.unconfirmed_handling or not stands:
            has_same_sound, handling = self._listen(check, stream, beat)
            stands = (stands or has_same_sound) and task.unconfirmed_handling in (None, handling)
            relabel["channel_handling"] = handling
        if not stands or store_for(task.uri).changed_since(file):
            return None
        return {"uri": task.uri, "part": task.part, "action": RELABEL, **relabel}

    def _listen(self, check: Check, stream: BinaryIO, beat: Beat) -> tuple[bool, str | None]:
        """Whether it has the sound that was transcribed, and how the job would handle its channels."""
        from asr.audio import open_audio  # The driver loads none of this.
        from asr.segmentation import cut_windows
        from jobs.execution.snr_check import has_same_snrs

        (task, stored), channels, track = check, self._settings.channels, self._settings.track
        span = split_excerpt(task.uri)[1]
        with open_audio(
            stream, task.uri, channels=channels, track=track, span=span, on_progress=beat
        ) as audio:
            blocks = _beating(audio.blocks(), beat)
            if stored:
                is_same = has_same_snrs(cut_windows(blocks), stored.segments)
                return is_same and audio.duration_s == stored.duration_s, audio.channel_handling
            deque(blocks, 0)
        return sound_version(audio.loudness) == task.source_version, audio.channel_handling


def _beating(blocks: Iterable[Any], beat: Beat) -> Iterator[Any]:
    for block in blocks:
        beat()
        yield block


class Confirmations:
    """Receives what the checkers find."""

    def __init__(self, writer: Writer) -> None:
        self.count, self._writer = 0, writer

    def finished(self, items: list[Check], packed: list[Relabel]) -> None:
        metrics.LAST_PROGRESS.set_to_current_time()
        if packed:
            self._writer.add(Changes.of(packed))
            self.count += len(packed)

    def progressed(self, cost: float) -> None:
        """A check reports none."""

    def gave_up(self, item: Check, cause: str, is_blameless: bool) -> None:
        """It stays due, and its transcription finds out whose fault that is."""
