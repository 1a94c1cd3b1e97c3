"""The processor time that `rehear review` takes to show its first segment, on a synthetic DEST.

Parts are as large as a job makes them. Each has recordings of its own, and the words of the first.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import soundfile

from jobs.results.schema import SCHEMAS, conformed
from jobs.results.writer import PART_WEIGHT

RECORDING_S, SEGMENT_S, SEGMENT_WORDS = 600, 5, 12
_RECORDINGS = PART_WEIGHT // RECORDING_S
_SEGMENTS = RECORDING_S // SEGMENT_S


def _first_part(random: np.random.Generator) -> dict[str, pa.Table]:
    """`uri` is the recording's number in its part."""
    segment = np.arange(_RECORDINGS * _SEGMENTS)
    word = np.arange(len(segment) * SEGMENT_WORDS)
    letters = np.array(list("abcdefghijklmnopqrstuvwxyz"))
    vocabulary = pa.array(["".join(random.choice(letters, random.integers(2, 8))) for _ in range(20_000)])
    spoken = vocabulary.take(random.zipf(1.3, len(word)) % len(vocabulary))
    confidences = random.beta(6, 1, len(word))

    def timed(index: np.ndarray, each: int) -> dict[str, np.ndarray]:
        starts_s = index % (_SEGMENTS * each) * SEGMENT_S / each
        place = {"uri": index // (_SEGMENTS * each), "segment": index // each % _SEGMENTS}
        return place | {"channel": 0 * index, "start_s": starts_s, "end_s": starts_s + SEGMENT_S / each}

    texts = pc.binary_join(pa.ListArray.from_arrays(np.r_[word[::SEGMENT_WORDS], len(word)], spoken), " ")
    recording = {"status": "ok", "duration_s": RECORDING_S, "channels": 1, "confidence": 6 / 7}
    means = confidences.reshape(-1, SEGMENT_WORDS).mean(1)
    words = {"position": word % SEGMENT_WORDS, "word": spoken, "confidence": confidences}
    return {
        "recordings": pa.Table.from_pylist([recording | {"uri": uri} for uri in range(_RECORDINGS)]),
        "segments": pa.table(timed(segment, 1) | {"text": texts, "confidence": means}),
        "words": pa.table(timed(word, SEGMENT_WORDS) | words),
    }


def build(folder: Path, hours: float) -> None:
    """Every recording is a link to one file of noise."""
    random = np.random.default_rng(0)
    tables = _first_part(random)
    (folder / "audio").mkdir(parents=True)
    soundfile.write(folder / "noise.wav", random.uniform(-0.1, 0.1, RECORDING_S * 16000), 16000)
    for part in range(int(np.ceil(hours * 3600 / RECORDING_S / _RECORDINGS))):
        uris = [folder / "audio" / f"{part}-{number}.wav" for number in range(_RECORDINGS)]
        for uri in uris:
            uri.symlink_to(folder / "noise.wav")
        for name, table in tables.items():
            rows = table.set_column(
                table.column_names.index("uri"), "uri", pa.array(map(str, uris)).take(table["uri"])
            )
            (folder / name).mkdir(exist_ok=True)
            file = folder / name / f"part-{part:05}.parquet"
            pq.write_table(
                conformed(rows, SCHEMAS[name]), file, compression="zstd", use_dictionary=["uri", "word"]
            )


def _client(address: str) -> Callable[..., bytes]:
    origin, _, token = address.strip().partition("/?token=")

    def get(path: str, **parameters: object) -> bytes:
        request = Request(
            f"{origin}/{path}?{urlencode(parameters)}", headers={"Authorization": f"Bearer {token}"}
        )
        with build_opener(ProxyHandler({})).open(request) as response:
            return response.read()

    return get


def measure(dest: Path) -> None:
    """Makes the page's requests. Times count from the start of the command."""
    command = [sys.executable, "-m", "jobs.cli", "review", str(dest)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        process, started = psutil.Process(server.pid), time.monotonic()

        def note(step: str) -> None:
            used_s, megabytes = sum(process.cpu_times()[:2]), process.memory_info().rss >> 20
            print(
                f"{step:<32}{used_s:6.2f} s of processor{time.monotonic() - started:7.2f} s{megabytes:6} MB"
            )

        try:
            get = _client(server.stdout.readline() if server.stdout else "")
            get("")
            note("the page")
            first = json.loads(get("api/queue"))["entries"][0]
            get("api/passage", uri=first["uri"], at_s=first["start_s"])
            get("api/audio", **{name: first[name] for name in ("uri", "start_s", "end_s")})
            note("a segment with its audio")
            while json.loads(get("api/queue"))["ranked"] < 1:
                time.sleep(1.5)
            note("all of the archive ranked")
        finally:
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=10_000)
    parser.add_argument("--keep", type=Path, help="a folder in which the DEST is kept for the next run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        dest = (arguments.keep or Path(temporary)).resolve() / f"{arguments.hours:g}h"
        if not dest.exists():
            build(dest, arguments.hours)
        measure(dest)


if __name__ == "__main__":
    main()
