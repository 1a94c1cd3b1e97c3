"""Whole numbers from tables that are stored byte by byte."""

import numpy as np

from asr.support.kernel_cache import cached_njit


@cached_njit(nogil=True)
def gather_bytes(
    pages: np.ndarray, planes: np.ndarray, bases: np.ndarray, firsts: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """(columns, rows) of int64, from bytes (pages, planes, rows of a page) and `bases` (pages, columns).

    Plane 8c + b is byte b of column c, to be added to its base. Page p has `rows[firsts[p] : firsts[p + 1]]`.
    """
    found = np.empty((bases.shape[1], len(rows)), np.int64)
    for page in range(len(pages)):
        first, end = firsts[page], firsts[page + 1]
        own = rows[first:end]
        for column in range(len(found)):
            found[column, first:end] = bases[page, column]
        for index, plane in enumerate(planes):
            source, target, shift = pages[page, index], found[plane // 8, first:end], 8 * (plane % 8)
            for place in range(len(own)):
                target[place] += np.int64(source[own[place]]) << shift
    return found
