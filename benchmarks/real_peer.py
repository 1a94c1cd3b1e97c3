"""faster-whisper on the sets of real speech: int8, beam 5, VAD, the language given, one core.

Each text is kept in the cache, so a run that is stopped goes on where it was.
"""

import argparse
import json
import time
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
    folder = (
        cache_root()
        / "benchmarks"
        / "real-v1"
        / "results"
        / system
        / Path(model).name.removeprefix("whisper-")
    )
    return folder / f"{name}-{split}" / f"{reference.path.name}.json"


def read_result(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text(encoding="utf-8"))


def write_result(path: Path, result: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps(result, ensure_ascii=False), encoding="utf-8")
    draft.replace(path)


def peer_text(model: str, mode: str, split: str, name: str, reference: Reference) -> str | None:
    """None if it is not in the cache."""
    path = result_path(f"peer-{mode}", model, split, name, reference)
    return read_result(path)["text"] if path.exists() else None


def run_peer(model: str, mode: str, split: str, name: str) -> float:
    """Fill the cache for one set. Returns the processor seconds that all its recordings took."""
    folder, seconds = str(converted_folder(find_checkpoint(model))), 0.0
    for each in load_set(name, split):
        if not (path := result_path(f"peer-{mode}", model, split, name, each)).exists():
            started = time.process_time()
            result = peer.transcribe_text(folder, mode, _BEAM, each.language, str(each.path))
            write_result(path, result | {"processor_s": time.process_time() - started})
        seconds += read_result(path)["processor_s"]
    return seconds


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
