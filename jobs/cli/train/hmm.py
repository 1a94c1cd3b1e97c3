"""`rehear train hmm`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from asr.hmm.training.settings import TrainingSettings, Units
from jobs.cli.train import finish_training


def train_hmm(
    manifest: Annotated[str, typer.Argument(help="Recordings of up to a minute, with a `text` column.")],
    out: Annotated[Path, Option(help="The model folder to write, for --model.")],
    units: Annotated[Units, Option(help="What each HMM stands for.")] = TrainingSettings.units,
    lexicon: Annotated[
        list[str] | None,
        Option(help="cmudict (default), graphemes or a file. If repeated, the first that has a word counts."),
    ] = None,
    lm: Annotated[
        str | None,
        Option(help="An ARPA file, transcripts (default: a trigram of them) or loop (for --units word)."),
    ] = None,
    components: Annotated[
        int, Option(min=1, max=256, help="The most Gaussians in a state.")
    ] = TrainingSettings.components,
    states_per_unit: Annotated[
        int | None, Option(min=1, max=40, help="Default: 3, or 10 for a word.")
    ] = None,
    tied_states: Annotated[
        int | None, Option(min=1, max=20000, help="Triphone states. Default: one for each 12 s of audio.")
    ] = None,
    lda: Annotated[
        bool | None, Option(help="Learn the features, in place of deltas. Default: for triphones.")
    ] = TrainingSettings.lda,
    subtract_mean: Annotated[
        bool, Option(help="Remove each recording's mean cepstrum.")
    ] = TrainingSettings.subtract_mean,
    more_voices: Annotated[
        bool, Option(help="Also learn from warped copies of the speech.")
    ] = TrainingSettings.more_voices,
    front_end: Annotated[
        str, Option(help="mfcc, lpcc, plp, rasta-plp or zcpa. Only mfcc allows enhancement.")
    ] = "mfcc",
    sample_rate: Annotated[
        int | None, Option(help="8000 or 16000. Default: as the first recording allows.")
    ] = None,
    language: Annotated[
        str | None, Option(help="The code that results show. Default: the manifest's, or en.")
    ] = None,
    strict: Annotated[bool, Option("--strict", help="Stop at an unknown word or an unusable row.")] = False,
    workers: Annotated[int, Option(min=1, help="More than one gather their statistics on Ray.")] = 1,
    address: Annotated[str | None, Option(envvar="RAY_ADDRESS", help="A Ray cluster to train on.")] = None,
) -> None:
    """Train a GMM-HMM recogniser, and its speech priors, from transcribed recordings."""
    from jobs.training.hmm import HmmJob
    from jobs.training.hmm import train_hmm as train

    job = HmmJob(
        manifest=manifest,
        out=out,
        recipe=TrainingSettings(
            units, components, states_per_unit, tied_states, lda, subtract_mean, more_voices
        ),
        lexicons=lexicon or HmmJob.lexicons,
        lm=lm,
        front_end=front_end,
        sample_rate=sample_rate,
        language=language,
        strict=strict,
        workers=workers,
        address=address,
    )
    finish_training(out, train(job))
