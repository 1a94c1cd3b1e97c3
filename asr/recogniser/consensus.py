"""The consensus of a lattice that has true times."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from asr.audio import SAMPLE_RATE
from asr.lattice.consensus import Slot, consensus
from asr.lattice.lattice import Lattice
from asr.lattice.posteriors import excerpt as part_of
from asr.records import Seconds
from asr.segmentation.window import Window


def region_spans(window: Window) -> list[tuple[Seconds, Seconds]]:
    """The stretches of a window between the long pauses that were cut from it."""
    return list(
        pairwise([-math.inf, *(region.offset / SAMPLE_RATE for region in window.regions[1:]), math.inf])
    )


def timed_consensus(lattice: Lattice, window: Window, key: Callable[[str], str] = str) -> list[Slot]:
    """Region by region, as no word spans a long pause. Spellings with the same `key` are one word."""
    slots = []
    for region, span in enumerate(region_spans(window)):
        earliest_s = 0.0
        for slot in consensus(part_of(lattice, *span), key):
            # The mean times of neighbouring words can overlap a little.
            start_s, end_s = max(slot.start_s, earliest_s), max(slot.end_s, earliest_s)
            written = slot.written and f" {slot.written}"
            slots.append(replace(slot, written=written, start_s=start_s, end_s=end_s, region=region))
            earliest_s = end_s if written else earliest_s
    return slots
