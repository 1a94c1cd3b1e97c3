"""The time and memory of `rehear search` on generated tables.

python -m benchmarks.search_speed [--hours 1000 10000]

One part of 50 hours is generated, and linked as often as the size needs. So the files are in the page cache,
and no new words turn up after the first part.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from asr.language.lexicon import cmu_lexicon
from jobs.results.schema import SCHEMAS, conformed

_PART_HOURS = 50
_WORDS_AN_HOUR = 9000
_WORDS_A_RECORDING = 1500
_WORDS_A_SEGMENT = 20
_VOCABULARY = 60_000
_MEAN_RIVALS = 1.5
_TERMS = (
    "harbour",
    "Margaret Okonkwo",
    "shipment",
    "1984",
    "Brzezinski",
    "engine room",
    "invoice",
    "Tuesday",
    "Lindqvist",
    "overdue",
)


def generated_words(random: np.random.Generator) -> pa.Table:
    """Words of CMUdict by Zipf's law, the short ones mostly first, each with random rivals."""
    spellings = np.array(sorted(cmu_lexicon()))
    ranks = np.argsort(np.char.str_len(spellings) + random.normal(0, 2, len(spellings)))
    vocabulary = pa.array([*spellings[ranks[:_VOCABULARY]], *_TERMS])
    chances = 1 / np.r_[np.arange(_VOCABULARY) + 2.0, [5000] * len(_TERMS)]
    count = _PART_HOURS * _WORDS_AN_HOUR
    sizes = 1 + random.poisson(_MEAN_RIVALS, count)
    offsets = np.r_[0, np.cumsum(sizes)].astype(np.int32)
    words = vocabulary.take(random.choice(len(vocabulary), offsets[-1], p=chances / chances.sum()))
    confidences = np.where(sizes > 1, random.beta(4, 1, count), 1.0)
    posteriors = np.repeat((1 - confidences) / np.maximum(sizes - 1, 1), sizes)
    posteriors[offsets[:-1]] = confidences
    recordings, places = np.divmod(np.arange(count), _WORDS_A_RECORDING)
    starts_s = places * 3600 / _WORDS_AN_HOUR
    columns = {
        "uri": np.char.mod("/archive/%05d.flac", np.arange(recordings[-1] + 1))[recordings],
        "channel": 0 * places,
        "segment": places // _WORDS_A_SEGMENT,
        "position": places % _WORDS_A_SEGMENT,
        "word": words.take(offsets[:-1]),
        "start_s": starts_s,
        "end_s": starts_s + random.uniform(0.1, 0.4, count).round(2),
        "confidence": confidences,
        "alternatives": pa.ListArray.from_arrays(
            offsets, pa.StructArray.from_arrays([words, posteriors], ["word", "posterior"])
        ),
        "job_id": pa.repeat("generated", count),
    }
    return conformed(pa.table(columns), SCHEMAS["words"])


def _search(dest: Path, *arguments: str) -> str:
    hits, started = dest / "hits.parquet", time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "jobs.cli", "search", str(dest), "--to", str(hits), *arguments]
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the search failed")
    return (
        f"{time.perf_counter() - started:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} s of CPU, "
        f"{usage.ru_maxrss >> 10} MB, {pq.read_metadata(hits).num_rows:,} hits"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, nargs="+", default=[1000, 10_000])
    sizes = sorted(parser.parse_args().hours)
    with tempfile.TemporaryDirectory() as name:
        dest = Path(name)
        (dest / "words").mkdir()
        first = dest / "words" / "part-00000.parquet"
        pq.write_table(
            generated_words(np.random.default_rng(0)), first, compression="zstd", row_group_size=1 << 17
        )
        _search(dest, _TERMS[0])  # Compiles the kernels.
        for hours in sizes:
            for part in range(len(os.listdir(first.parent)), hours // _PART_HOURS):
                os.link(first, first.with_name(f"part-{part:05}.parquet"))
            print(f"{hours:,} hours, 1 term: {_search(dest, _TERMS[0])}", flush=True)
            if hours == sizes[0]:
                print(f"{hours:,} hours, {len(_TERMS)} terms: {_search(dest, *_TERMS)}", flush=True)


if __name__ == "__main__":
    main()
