"""Edited subtitles and texts become corrections: read, unroll, drop what is not speech, align, store."""
