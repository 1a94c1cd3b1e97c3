"""A peer's transcripts, apart from the product so that they outlive its changes."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.cache import cached
from benchmarks.peers import PEERS, Result

WARM_UP = Path(__file__).parents[1] / "examples" / "audio" / "library.flac"


@cached
def peer_results(
    peer: str, model: Path | str, keys: dict[str, Any], files: Sequence[tuple[Path, str]]
) -> tuple[list[Result], float]:
    """Of files with their languages; also the processor seconds, without loading."""
    transcribe = PEERS[peer](str(model), **keys)
    list(transcribe([str(WARM_UP)], "en"))
    started = time.process_time()
    results = [result for path, language in files for result in transcribe([str(path)], language)]
    return results, time.process_time() - started
