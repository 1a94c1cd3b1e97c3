"""Spotting as a job: the planner, pool and writer of a transcription, with another recipe."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from asr.audio import Channels, open_audio
from asr.errors import InputError
from asr.hmm.model import HmmModel
from asr.hmm.storage import load_model
from asr.keywords.terms import Term
from asr.pipeline.spotting.acoustics import Acoustics
from asr.pipeline.spotting.example import LONGEST_EXAMPLE_S, SpokenExample
from asr.pipeline.spotting.keyword_hmm import Keywords
from asr.pipeline.spotting.spotter import SHIPPED_MODEL, Spotter, Watchlist
from jobs.analysis.stored import open_results
from jobs.planning.recipe import Recipe
from jobs.results.dataset import Dataset
from jobs.search.hits import HIT_SCHEMA

SPOTTING_VERSION = 2
"""Raised whenever a release changes the hits for equal input, so that reruns redo old results."""

_RECIPE_PREFIX = "spot #"
_GROUP_SIZE = 64  # so many keywords' chains stay in the CPU's cache together
_WORKER_BYTES = 600 << 20
_HITS = """SELECT word, uri, start_s, end_s, confidence, '' AS context, channel FROM words
    WHERE uri IN (SELECT uri FROM recordings WHERE recipe = $recipe) ORDER BY uri, start_s, word"""


def spotting_recipe(
    terms: Sequence[Term],
    clips: Sequence[Path],
    folder: Path | None,
    threshold: float,
    channels: Channels = "mix",
    *,
    track: str | None = None,
    denoise: bool | None = None,
) -> Recipe:
    """Workers receive the model and the keywords ready to use, so they need none of the files."""
    model = load_model(folder or SHIPPED_MODEL)
    acoustics = Acoustics(model, denoise=denoise)
    groups = (sorted(terms)[first : first + _GROUP_SIZE] for first in range(0, len(terms), _GROUP_SIZE))
    keywords = [Keywords(group, acoustics, model.lexicon) for group in groups]
    examples = [_read_example(clip, acoustics) for clip in dict.fromkeys(clips)]
    targets: list[Keywords | SpokenExample] = [*keywords, *examples]
    if not targets:
        raise InputError("there is nothing to spot: no keyword has letters or digits")
    digest = _digest(model, keywords, clips)
    name = f"{_RECIPE_PREFIX}{digest} v{SPOTTING_VERSION} channels={channels} threshold={threshold}"
    options = {"track": track, "denoise": acoustics.denoise}
    name += "".join(f" {key}={value}" for key, value in options.items() if value is not None)
    watchlist = Watchlist(acoustics, targets, threshold, channels, track)
    return Recipe(name, watchlist, _WORKER_BYTES, partial(Spotter, watchlist))


def refuse_transcripts(dest: str) -> None:
    """Hits would replace them."""
    dataset = Dataset(dest)
    stored = [dataset.read_columns(file, ["recipe"]) for file in dataset.parts("recordings").values()]
    for table in (*stored, dataset.unfolded().tables["recordings"]):
        if not pc.all(pc.starts_with(table["recipe"], _RECIPE_PREFIX), min_count=0).as_py():
            raise InputError(
                f"{dest} holds transcripts: use `rehear search` on them, or choose another --out"
            )


def stored_hits(dest: str, recipe: Recipe) -> Iterator[pa.Table]:
    with open_results(dest) as connection:
        for batch in pa.RecordBatchReader.from_stream(connection.sql(_HITS, params={"recipe": recipe.name})):
            yield pa.table(batch.columns, schema=HIT_SCHEMA)


def _digest(model: HmmModel, keywords: Sequence[Keywords], clips: Sequence[Path]) -> str:
    """The order of the keywords and examples does not count."""
    states = [(group.names, group.chains.columns.tolist()) for group in keywords]
    sounds = sorted({(clip.stem, hashlib.sha256(clip.read_bytes()).hexdigest()) for clip in clips})
    digest = hashlib.sha256(json.dumps([states, sounds]).encode())
    for array in (model.transform.matrix, *model.acoustic.to_arrays().values()):
        digest.update(array.tobytes())
    return digest.hexdigest()[:12]


def _read_example(path: Path, acoustics: Acoustics) -> SpokenExample:
    blocks = [np.zeros(0, np.float32)]
    with (
        open(path, "rb") as stream,
        open_audio(stream, str(path), rate=acoustics.front_end.sample_rate) as audio,
    ):
        for block in audio.blocks():
            if audio.duration_s > LONGEST_EXAMPLE_S:
                raise InputError(f"the example {path} lasts over {LONGEST_EXAMPLE_S:g} s: cut it to the term")
            blocks.append(block[0])
    return SpokenExample(path.stem, np.concatenate(blocks), acoustics)
