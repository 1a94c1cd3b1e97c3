"""One HTML page about a set of results, which needs no server."""
