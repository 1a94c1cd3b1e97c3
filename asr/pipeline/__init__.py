"""The order of work on a recording, the same for every recogniser."""
