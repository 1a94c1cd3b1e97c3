"""Correcting transcripts: the review page, its queue, and the import of edited files."""
