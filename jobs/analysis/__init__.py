"""What analysts do with results: score, export and report on them."""
