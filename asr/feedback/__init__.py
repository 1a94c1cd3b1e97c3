"""Decoding in passes, each of which tells the next what was probably said when."""
