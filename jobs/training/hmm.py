"""Training a whole HMM recogniser from a manifest."""

import logging
import random
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from asr.errors import InputError
from asr.features.mel import FRAME_RATE
from asr.hmm.enhancement.check import enhancement_notice
from asr.hmm.front_ends.registry import SAMPLE_RATES, make_front_end
from asr.hmm.model import HEADER_FILE, HmmModel, is_hmm_folder
from asr.hmm.storage import save_model
from asr.hmm.training.corpus import Corpus, Shard, merged
from asr.hmm.training.priors import train_enhancement
from asr.hmm.training.settings import TrainingSettings, Units
from asr.hmm.training.stages import check_units, train_acoustic_model
from asr.language.lexicon import Lexicon, whole_word_lexicon
from asr.language.ngram import NgramModel
from jobs.training import transcripts
from jobs.training.shards import load_corpus, source_rate
from jobs.training.transcripts import Example, summarise

logger = logging.getLogger(__name__)

_SAMPLE_FRAMES = 30 * 60 * FRAME_RATE
"""What each shard offers for training the speech priors."""


@dataclass(frozen=True)
class HmmJob:
    """The options of `rehear train hmm`."""

    manifest: str
    out: Path
    recipe: TrainingSettings = field(default_factory=TrainingSettings)
    lexicons: Sequence[str] = ("cmudict",)
    lm: str | None = None
    front_end: str = "mfcc"
    sample_rate: int | None = None
    language: str | None = None
    strict: bool = False
    workers: int = 1
    address: str | None = None


def train_hmm(job: HmmJob) -> int:
    """Write the model to `job.out`, and return the number of recordings that had to be left out."""
    check_destination(job.out)
    examples, empty = transcripts.read_examples(job.manifest)
    lexicon, language_model = _language(job, examples)
    _report(job, [*empty, *transcripts.unknown_words(examples, lexicon)])
    spoken = transcripts.training_lexicon(examples, lexicon)
    check_units(spoken, job.recipe.units)
    front_end = make_front_end(job.front_end, job.sample_rate or _fitting_rate(examples))
    if notice := enhancement_notice(front_end.name):
        logger.warning("%s", notice)
    job.out.mkdir(parents=True, exist_ok=True)
    with load_corpus(examples, front_end, workers=job.workers, address=job.address) as (corpus, unreadable):
        if len(unreadable) == len(examples):
            raise InputError(summarise([f"{job.manifest}: no recording can be used", *unreadable]))
        _report(job, unreadable)
        transform, acoustic = train_acoustic_model(corpus, spoken, front_end, job.recipe)
        unaligned = merged(corpus.map(_unaligned))
        _report(job, unaligned)
        lexicon = transcripts.decodable(lexicon, acoustic.tying.phones)
        language = re.split("[-_]", (job.language or examples[0].language or "en").lower())[0]
        model = HmmModel(front_end, transform, acoustic, lexicon, language_model, language)
        write_model(model, spoken, corpus, job.out)
    return len(empty) + len(unreadable) + len(unaligned)


def check_destination(out: Path) -> None:
    if out.exists() and not is_hmm_folder(out) and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} holds something other than an HMM: choose a new or empty folder")


def _language(job: HmmJob, examples: Sequence[Example]) -> tuple[Lexicon, NgramModel]:
    whole_words = job.recipe.units == Units.WORD
    language_model = transcripts.choose_language_model(
        job.lm or ("loop" if whole_words else "transcripts"), examples
    )
    if whole_words:
        lexicon = whole_word_lexicon(word for example in examples for word in example.words)
    else:
        lexicon = transcripts.choose_lexicon(
            job.lexicons, transcripts.vocabulary_of(examples, language_model)
        )
    if job.lm and not any(word in lexicon for word in language_model.words):
        raise InputError(f"{job.lm}: none of its words is in the lexicon")
    return lexicon, language_model


def _report(job: HmmJob, faults: Sequence[str]) -> None:
    if faults and job.strict:
        raise InputError(summarise(faults))
    for fault in faults:
        logger.warning("%s", fault)


def _fitting_rate(examples: Sequence[Example]) -> int:
    narrow, wide = SAMPLE_RATES
    return narrow if (source_rate(examples) or wide) < wide else wide


def _unaligned(shard: Shard) -> list[str]:
    origins = [utterance.origin for utterance in shard if utterance.contexts is None]
    return [f"{origin}: the recording is too short for its transcript" for origin in origins]


def _sample(shard: Shard) -> list[tuple[np.ndarray, Sequence[str]]]:
    shuffled = random.Random(0).sample(shard, len(shard))
    enough = (
        np.searchsorted(np.cumsum([len(utterance.statics) for utterance in shuffled]), _SAMPLE_FRAMES) + 1
    )
    return [(utterance.statics, utterance.words) for utterance in shuffled[:enough]]


def write_model(model: HmmModel, spoken: Lexicon, corpus: Corpus, out: Path) -> None:
    """The model, and speech priors of the corpus if it can use them."""
    with replacing_model(out) as draft:
        save_model(model, draft)
        if not enhancement_notice(model.front_end.name, filtered=model.filtered):
            logger.info("training the speech priors")
            sample = merged(corpus.map(_sample))
            random.Random(0).shuffle(sample)
            train_enhancement(replace(model, lexicon=spoken), sample, draft)


@contextmanager
def replacing_model(out: Path) -> Iterator[Path]:
    """Files are moved in once all exist, and without its header a folder is no model in the meantime."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as name:
        draft = Path(name)
        yield draft
        (out / HEADER_FILE).unlink(missing_ok=True)
        for file in sorted(draft.iterdir(), key=lambda file: file.name == HEADER_FILE):
            file.replace(out / file.name)
