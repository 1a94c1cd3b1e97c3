"""faster-whisper as its users run it: int8, word times, VAD, one single-threaded process a core."""

import argparse
import json
import multiprocessing
import sys
from functools import cache
from pathlib import Path
from typing import Any

MODES = ("sequential", "batched")
BATCH_SIZE = 8


@cache
def _load(folder: str, mode: str) -> Any:
    # CTranslate2 imports PyTorch when it finds it, which would cost the peer time and memory for nothing.
    sys.modules.setdefault("torch", None)  # type: ignore[arg-type]
    from faster_whisper import BatchedInferencePipeline, WhisperModel

    model = WhisperModel(folder, device="cpu", compute_type="int8", cpu_threads=1)
    return BatchedInferencePipeline(model) if mode == "batched" else model


def _segments(folder: str, mode: str, beam: int, language: str, path: str, *, word_times: bool) -> Any:
    options = {"batch_size": BATCH_SIZE} if mode == "batched" else {}
    segments, _ = _load(folder, mode).transcribe(
        path,
        language=None if language == "auto" else language,
        beam_size=beam,
        word_timestamps=word_times,
        vad_filter=True,
        **options,
    )
    return segments


def transcribe_text(folder: str, mode: str, beam: int, language: str, path: str) -> dict[str, Any]:
    """The text of `transcribe`. Only the sequential mode needs word times for it: they place its windows."""
    segments = _segments(folder, mode, beam, language, path, word_times=mode == "sequential")
    return {"text": " ".join(segment.text.strip() for segment in segments)}


def transcribe(task: tuple[str, str, int, str, str]) -> dict[str, Any]:
    path, segments = task[-1], _segments(*task, word_times=True)
    words = [word for segment in segments for word in segment.words]
    return {
        "path": path,
        "text": "".join(word.word for word in words).strip(),
        "words": [word.word for word in words],
        "confidences": [float(word.probability) for word in words],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="a model in CTranslate2's format")
    parser.add_argument("paths", nargs="+")
    parser.add_argument("--mode", choices=MODES, default="batched")
    parser.add_argument("--beam", type=int, default=5)
    parser.add_argument("--language", default="auto")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, required=True, help="one JSON record a line")
    options = parser.parse_args()
    longest_first = sorted(options.paths, key=lambda path: -Path(path).stat().st_size)
    tasks = [(options.folder, options.mode, options.beam, options.language, path) for path in longest_first]
    with multiprocessing.Pool(options.workers) as pool, open(options.out, "w") as out:
        for record in pool.imap_unordered(transcribe, tasks):
            print(json.dumps(record), file=out, flush=True)


if __name__ == "__main__":
    main()
