"""`rehear search`."""

from typing import Annotated

import typer
from typer import Argument, Option

from jobs.cli.hits import FormatFlag, HitOutput, ToFlag

THRESHOLD = 0.3


def search(
    dest: Annotated[str, Argument(help="The folder or S3 prefix that a job wrote.")],
    terms: Annotated[
        list[str] | None, Argument(metavar="TERM...", help="Words, or phrases in quotes.")
    ] = None,
    terms_file: Annotated[
        str | None, Option("--terms", "--keywords", metavar="FILE", help="More terms, one a line.")
    ] = None,
    threshold: Annotated[float, Option(min=0, max=1, help="The least probability of a hit.")] = THRESHOLD,
    sound: Annotated[bool, Option(help="Also find what only sounds like the term, in English.")] = True,
    speaker: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only what this speaker said. Repeat it for several.")
    ] = None,
    limit: Annotated[int | None, Option(min=1, help="Only this many hits, the likeliest first.")] = None,
    hit_format: FormatFlag = None,
    to: ToFlag = None,
) -> None:
    """Find where terms were said, also where the transcript has other words. No audio is read."""
    if not terms and terms_file is None:
        raise typer.BadParameter("give a TERM, or --terms FILE")
    output = HitOutput.chosen(hit_format, to)

    from asr.keywords.term_files import read_terms
    from asr.keywords.terms import make_terms
    from jobs.search.archive import search_archive

    wanted = make_terms([*(terms or ()), *(() if terms_file is None else read_terms(terms_file))])
    output.write(search_archive(dest, wanted, threshold, by_sound=sound, speakers=speaker or ()), limit)
