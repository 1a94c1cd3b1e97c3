"""The systems that are compared: Rehear with some settings, or a peer."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from huggingface_hub import snapshot_download

from asr.records import Recording, Transcript, Word
from asr.settings import Settings
from asr.transcriber import Transcriber, prepare
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.ct2_conversion import converted_folder
from benchmarks.cache import cached
from benchmarks.corpus import Reference
from benchmarks.peer_runs import WARM_UP, peer_results
from benchmarks.peers import PEERS, Result
from jobs.spec import build_spec

SYSTEM_HELP = "a model and job keys, as in base,second_pass=off or preset=fast; or PEER:MODEL"


class Output(NamedTuple):
    text: str
    words: Sequence[Word] = ()
    languages: Sequence[str | None] = ()
    """One for each word, if the system names them."""
    expected_wer: float | None = None

    @staticmethod
    def of_peer(result: Result) -> "Output":
        return Output(result[0], [Word(*word) for word in result[1]])


class System(NamedTuple):
    peer: str
    """Empty for Rehear."""
    keys: dict[str, Any]

    @staticmethod
    def parse(name: str) -> "System":
        peer = name.partition(":")[0] if name.partition(":")[0] in PEERS else ""
        keys: dict[str, Any] = {}
        for part in name.removeprefix(f"{peer}:").split(","):
            key, _, value = part.rpartition("=")
            table, _, key = (key or "model").rpartition(".")
            with suppress(ValueError):
                value = json.loads(value)
            (keys.setdefault(table, {}) if table else keys)[key] = value
        return System(peer, keys)

    def settings(self) -> Settings:
        return build_spec({"sources": ["."], "out": "out", **self.keys}, None).settings()

    def for_peer(self) -> tuple[Path | str, dict[str, Any]]:
        """Its model, as a folder where it has one, and its other keys."""
        model = (keys := dict(self.keys)).pop("model")
        if self.peer == "faster-whisper":
            return converted_folder(find_checkpoint(model)), keys
        if self.peer == "transformers" and not Path(model).is_dir():
            model = snapshot_download(model, allow_patterns=["*.json", "*.safetensors"])
        return Path(model) if self.peer == "transformers" else model, keys

    def outputs(self, references: Sequence[Reference], *, detect: bool = False) -> tuple[list[Output], float]:
        """Also the processor seconds, without loading."""
        if self.peer:
            results, seconds = peer_results(self.peer, *self.for_peer(), _files(references, detect))
            return list(map(Output.of_peer, results)), seconds
        found, seconds = transcripts(self.settings(), references, detect=detect)
        return list(map(_output, found)), seconds


def recording(path: Path, language: str | None = None) -> Recording:
    return Recording(path.name, lambda: path.open("rb"), language=language)


def fingerprint(settings: Settings) -> str:
    """Of the models' files. A cached function that names a model takes it, as a name may get new weights."""
    return str(prepare(settings).fingerprint)


def words_of(transcript: Transcript) -> list[Word]:
    return [word for segment in transcript.segments for word in segment.words]


def transcripts(
    settings: Settings, references: Sequence[Reference], *, detect: bool = False
) -> tuple[list[Transcript], float]:
    """Also the processor seconds, without loading. The languages are given unless `detect` is set."""
    return _transcripts(settings, fingerprint(settings), _files(references, detect))


def transcribed(transcriber: Transcriber, recordings: Sequence[Recording]) -> list[Transcript]:
    found = []
    for _, outcome in transcriber.transcribe(recordings):
        if isinstance(outcome, Exception):
            raise outcome
        found.append(outcome)
    return found


@cached
def _transcripts(
    settings: Settings, _fingerprint: str, files: Sequence[tuple[Path, str]]
) -> tuple[list[Transcript], float]:
    transcriber = Transcriber(settings)
    # The second example is noisy, so it also loads the second pass.
    transcribed(transcriber, [recording(WARM_UP), recording(WARM_UP.with_name("ferry.ogg"))])
    started = time.process_time()
    found = transcribed(transcriber, [recording(path, language) for path, language in files])
    return found, time.process_time() - started


def _files(references: Sequence[Reference], detect: bool) -> list[tuple[Path, str]]:
    return [(each.path, "auto" if detect else each.language or "auto") for each in references]


def _output(transcript: Transcript) -> Output:
    languages = [segment.language for segment in transcript.segments for _ in segment.words]
    return Output(transcript.text, words_of(transcript), languages, transcript.expected_wer)
