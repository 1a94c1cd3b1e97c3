"""Mel powers, which Whisper and the gain network read."""
