"""Caches, timing, text files and array types: what any layer may use."""
