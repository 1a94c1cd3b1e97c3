"""Whisper on our own int8 kernels, which give the search access to every score."""
