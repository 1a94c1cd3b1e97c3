"""Transcripts as subtitles, text, JSON, CTM or RTTM."""
