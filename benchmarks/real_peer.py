"""faster-whisper on the sets of real speech: int8, beam 5, VAD, the language given, one core.

Each text is kept in the cache, so a run that is stopped goes on where it was.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from asr.support.cache import cache_root
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.ct2_conversion import converted_folder
from benchmarks import peer
from benchmarks.real_sets import SETS, SPLITS, Reference, load_set

PEER_SETS = tuple(name for name in SETS if name not in ("switching", "stretches"))
_BEAM = 5


def result_path(system: str, model: str, split: str, name: str, reference: Reference) -> Path:
    folder = cache_root() / "benchmarks" / "real-v1" / "results" / system / Path(model).name
    return folder / f"{name}-{split}" / f"{reference.path.name}.json"


def cached_result(path: Path, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """What is stored at `path`; or else what `compute` gives, stored with the processor time that it took."""
    if not path.exists():
        started = time.process_time()
        result = compute() | {"processor_s": time.process_time() - started}
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(result, ensure_ascii=False), encoding="utf-8")
        draft.replace(path)
    return json.loads(path.read_text(encoding="utf-8"))


def peer_texts(model: str, mode: str, split: str, name: str) -> list[str] | None:
    """One text for each recording of the set, or None unless all are in the cache."""
    paths = [result_path(f"peer-{mode}", model, split, name, each) for each in load_set(name, split)]
    if not all(path.exists() for path in paths):
        return None
    return [json.loads(path.read_text(encoding="utf-8"))["text"] for path in paths]


def run_peer(model: str, mode: str, split: str, name: str) -> float:
    """Fill the cache for one set. Returns the processor seconds that all its recordings took."""
    folder = str(converted_folder(find_checkpoint(model)))
    results = (
        cached_result(
            result_path(f"peer-{mode}", model, split, name, each),
            partial(peer.transcribe_text, folder, mode, _BEAM, each.language, str(each.path)),
        )
        for each in load_set(name, split)
    )
    return sum(result["processor_s"] for result in results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("--split", choices=SPLITS, default="report")
    parser.add_argument("--sets", nargs="+", choices=PEER_SETS, default=PEER_SETS)
    parser.add_argument("--modes", nargs="+", choices=peer.MODES, default=peer.MODES)
    options = parser.parse_args()
    for name in options.sets:
        for mode in options.modes:
            seconds = run_peer(options.model, mode, options.split, name)
            print(f"{options.model}, {name}, {mode}: {seconds:.0f} s of processor time", flush=True)


if __name__ == "__main__":
    main()
