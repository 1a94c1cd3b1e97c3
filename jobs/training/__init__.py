"""Training models from a manifest."""
