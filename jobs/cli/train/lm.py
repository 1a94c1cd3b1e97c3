"""`rehear train lm`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option


def train_lm(
    texts: Annotated[
        list[Path], typer.Argument(help="Text with one sentence a line, or manifests with `text`.")
    ],
    out: Annotated[Path, Option(help="The ARPA file to write; gzipped if it ends in .gz.")],
    order: Annotated[int, Option(min=1, max=6, help="The length of the longest n-grams.")] = 3,
    vocabulary: Annotated[Path | None, Option(help="More words to allow, one a line.")] = None,
    test: Annotated[Path | None, Option(help="Other text, whose perplexity is printed.")] = None,
) -> None:
    """Estimate a back-off n-gram language model, with Kneser-Ney smoothing."""
    from asr.errors import InputError
    from asr.language.arpa import write_arpa
    from asr.language.kneser_ney import estimate_ngram
    from jobs.training.transcripts import read_sentences

    if out.exists() and any(
        path and path.exists() and out.samefile(path) for path in (*texts, vocabulary, test)
    ):
        raise InputError(f"{out} is one of the inputs: choose another --out")
    held_out = read_sentences(test) if test else []
    extra_words = [word for line in read_sentences(vocabulary) for word in line] if vocabulary else []
    model = estimate_ngram(
        (sentence for path in texts for sentence in read_sentences(path)), order, extra_words
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    write_arpa(model, out)
    typer.echo(f"wrote {out}: {len(model.words)} words, {len(model.trie.last_words) - 1} n-grams", err=True)
    if held_out:
        value, words, unknown = model.perplexity(held_out)
        typer.echo(f"perplexity {value:.1f} on {words} words, of which {unknown / words:.2%} are unknown")
