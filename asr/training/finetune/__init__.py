"""Adapting Whisper to transcribed recordings with low-rank updates."""
