"""Learning a channel's filter from a manifest of paired recordings."""

import logging
from dataclasses import replace
from pathlib import Path

from asr.errors import InputError
from asr.hmm.adaptation.channel import LONGEST_RATIO, Pair, fit_filter, with_filter
from asr.hmm.enhancement.check import enhancement_notice
from asr.hmm.front_ends.registry import FrontEnd
from asr.hmm.storage import save_model
from jobs.planning.manifest import ManifestRow
from jobs.planning.manifest.row import make_row
from jobs.storage import canonical
from jobs.training.adapt import check_enough, load_base
from jobs.training.hmm import replacing_model
from jobs.training.reading import read_rows
from jobs.training.shards import read_statics
from jobs.training.transcripts import noting

logger = logging.getLogger(__name__)

_COLUMN = "reference"


def train_channel(manifest: str, folder: Path, out: Path) -> int:
    """Write the model that hears through the filter, and return the number of pairs that were left out."""
    model, uri = load_base(folder, out), canonical(manifest)
    pairs, faults = [], list[str]()
    for row in read_rows(manifest):
        with noting(faults, f"{manifest}, line {row.line}"):
            pairs.append(_read_pair(uri, row, model.front_end))
    check_enough(manifest, sum(len(pair.distorted) for pair in pairs), faults)
    model = with_filter(model, fit_filter(pairs, subtract_mean=model.transform.subtract_mean))
    with replacing_model(out) as draft:
        save_model(replace(model, filtered=True), draft)
    logger.warning("%s", enhancement_notice(model.front_end.name, filtered=True))
    return len(faults)


def _read_pair(location: str, row: ManifestRow, front_end: FrontEnd) -> Pair:
    if (path := row.cell(_COLUMN)) is None:
        raise InputError(f"no partner is named. Fill in `{_COLUMN}`.")
    partner = make_row(location, row.line, {"path": path}).uri
    pair = Pair(read_statics(row.uri, front_end), read_statics(partner, front_end))
    if max(map(len, pair)) > LONGEST_RATIO * min(map(len, pair)):
        raise InputError(f"{row.uri} and {partner} differ too much in length to hold the same words")
    return pair
