"""Embeddings of a recording's known words, kept in the cache."""

import pickle
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from hashlib import sha256
from pathlib import Path
from typing import TypeVar

from asr.audio import open_audio
from asr.pipeline.speaker_models import speaker_model
from asr.pipeline.speakers import load_embedder
from asr.records import Word
from asr.segmentation import cut_windows
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.speakers.embedded_words import Words
from asr.speakers.embedding import Embedder, EmbeddingGatherer
from asr.speakers.projection import SHIPPED, load_projection
from asr.speakers.words import change_odds
from asr.support.cache import cached_folder
from asr.whisper.description import ALGORITHM_VERSION

T = TypeVar("T")
SIZES = ("tiny", "base", "small")


def cached(key: str, compute: Callable[[], T]) -> T:
    def build(folder: Path) -> None:
        (folder / "result").write_bytes(pickle.dumps(compute()))

    folder = cached_folder(f"benchmarks/speakers-v1/results-{ALGORITHM_VERSION}/{key}", build)
    return pickle.loads((folder / "result").read_bytes())


def file_of(system: str) -> Path:
    """`system` is one of `SIZES`, a projection's file or an ONNX file."""
    return SHIPPED / f"whisper-{system}.npz" if system in SIZES else Path(system)


@cache
def embedder_of(system: str) -> Embedder:
    return load_embedder(speaker_model(Settings(model="base", speaker_model=str(file_of(system)))))


def embedded(system: str, path: Path, words: Sequence[Word]) -> Words:
    def compute() -> tuple:
        gatherer = EmbeddingGatherer(words)
        for window in _windows(path):
            gatherer.embed(window, embedder_of(system))
        return tuple(gatherer.embeddings)

    vectors, seconds = cached(f"{path.parent.name}/{path.stem}/embeddings-{_digest(system)}", compute)
    return Words(vectors, seconds, change_odds(words))


@cache
def _digest(system: str) -> str:
    """Of what makes the embeddings, and not of what clusters them."""
    file = file_of(system)
    content = load_projection(file).matrix.tobytes() if file.suffix == ".npz" else file.read_bytes()
    return sha256(content).hexdigest()[:16]


@lru_cache(maxsize=1)
def _windows(path: Path) -> list[Window]:
    with open(path, "rb") as stream, open_audio(stream, path.name) as audio:
        return list(cut_windows(audio.blocks()))
