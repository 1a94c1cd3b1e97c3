"""What makes each shipped model and fitted constant. Run from the checkout: `python -m recipes`."""
