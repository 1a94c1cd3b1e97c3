"""Measures of errors, speed, memory and faults. Run from the checkout: `python -m benchmarks`."""
