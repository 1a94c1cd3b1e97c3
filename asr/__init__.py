"""Speech: streams and arrays in, typed records out. Knows nothing of Ray, S3 or jobs."""
