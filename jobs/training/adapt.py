"""Adapting a model folder to speech. Each job returns the number of inputs that had to be left out."""

import logging
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from asr.errors import InputError
from asr.features.mel import FRAME_RATE
from asr.hmm.adaptation.alignment import align_shard
from asr.hmm.adaptation.margin import widen_margins
from asr.hmm.adaptation.means import adapt_means, map_means, mllr_means
from asr.hmm.adaptation.settings import ARCHIVE_MINUTES, LEAST_CONFIDENCE, MarginRecipe, Method
from asr.hmm.adaptation.vtln import normalise_tract
from asr.hmm.enhancement.check import enhancement_notice
from asr.hmm.model import HEADER_FILE, HmmModel, is_hmm_folder
from asr.hmm.storage import load_model
from asr.hmm.training.corpus import Corpus, Shard
from asr.hmm.training.monophones import compile_graphs
from asr.states.graph_builder import GraphBuilder
from jobs.storage import canonical, is_s3, store_for
from jobs.training.adapt_archive import confident_excerpts, load_excerpts
from jobs.training.hmm import check_destination, write_model
from jobs.training.shards import load_corpus, share_out
from jobs.training.transcripts import known_examples, read_examples, summarise

logger = logging.getLogger(__name__)

_LEAST_S = 10

Adaptation = Callable[[Corpus, HmmModel], HmmModel]
_Loading = AbstractContextManager[tuple[Corpus, list[str]]]

_METHODS: dict[Method, Adaptation] = {
    Method.VTLN: normalise_tract,
    Method.MLLR: partial(adapt_means, estimate=mllr_means),
    Method.MAP: partial(adapt_means, estimate=map_means),
}


@dataclass(frozen=True)
class AdaptJob:
    """`source` is a manifest with transcripts, or results, to which `confidence` and `minutes` apply."""

    source: str
    model: Path
    out: Path
    confidence: float = LEAST_CONFIDENCE
    minutes: float = ARCHIVE_MINUTES
    workers: int = 1
    address: str | None = None


def adapt(job: AdaptJob, methods: Collection[Method]) -> int:
    return _run(job, [_METHODS[method] for method in Method if method in methods])


def train_margin(job: AdaptJob, recipe: MarginRecipe) -> int:
    if _is_results(job.source):
        raise InputError(f"{job.source}: large-margin training needs a manifest with true transcripts")
    return _run(job, [partial(widen_margins, recipe=recipe)])


def load_base(folder: Path, out: Path) -> HmmModel:
    """The model to start from, once it is clear that the new one can be written to `out`."""
    if not is_hmm_folder(folder):
        raise InputError(
            f"{folder} has no {HEADER_FILE}: only a model from `rehear train hmm` can be adapted"
        )
    if out.resolve() == folder.resolve():
        raise InputError(f"{out}: adapting in place would lose the model; give --out another folder")
    check_destination(out)
    return load_model(folder)


def check_enough(source: str, frames: int, faults: Sequence[str]) -> None:
    """Report what was left out, and stop if too little remains."""
    seconds = frames / FRAME_RATE
    if seconds < _LEAST_S:
        lack = f"{source}: {seconds:.1f} s of audio can be used, and adaptation needs {_LEAST_S} s"
        raise InputError(summarise([lack, *faults]))
    for fault in faults:
        logger.warning("%s", fault)
    logger.info("learning from %.0f s of audio", seconds)


def _run(job: AdaptJob, steps: Sequence[Adaptation]) -> int:
    model = load_base(job.model, job.out)
    if notice := enhancement_notice(model.front_end.name, filtered=model.filtered):
        logger.warning("%s", notice)
    loading, faults = _from_results(job, model) if _is_results(job.source) else _from_manifest(job, model)
    with loading as (corpus, unreadable):
        corpus.map(compile_graphs, GraphBuilder(model.lexicon, model.acoustic.tying))
        surveys = corpus.map(_survey, model)
        faults += [*unreadable, *(fault for _, unaligned in surveys for fault in unaligned)]
        check_enough(job.source, sum(frames for frames, _ in surveys), faults)
        for step in steps:
            model = step(corpus, model)
        write_model(model, model.lexicon, corpus, job.out)
    return len(faults)


def _is_results(source: str) -> bool:
    uri = canonical(source)
    return store_for(uri).stat(uri) is None if is_s3(uri) else Path(uri).is_dir()


def _from_results(job: AdaptJob, model: HmmModel) -> tuple[_Loading, list[str]]:
    recordings = confident_excerpts(job.source, model.lexicon, confidence=job.confidence, minutes=job.minutes)
    load = partial(load_excerpts, model.front_end)
    return share_out(recordings, load, workers=job.workers, address=job.address), []


def _from_manifest(job: AdaptJob, model: HmmModel) -> tuple[_Loading, list[str]]:
    examples, faults = read_examples(job.source)
    if not (known := list(known_examples(examples, model.lexicon, faults))):
        raise InputError(summarise([f"{job.source}: no recording can be used", *faults]))
    return load_corpus(known, model.front_end, workers=job.workers, address=job.address), faults


def _survey(shard: Shard, model: HmmModel) -> tuple[int, list[str]]:
    """The number of trusted frames, and a message for each utterance that cannot be aligned."""
    frames = {one.utterance: len(one.frames) for one in align_shard(shard, model.transform, model.acoustic)}
    unaligned = [utterance.origin for utterance in shard if utterance not in frames]
    return sum(frames.values()), [f"{origin}: the audio is too short for its words" for origin in unaligned]
