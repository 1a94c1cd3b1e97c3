"""Pronunciations and n-gram language models."""
