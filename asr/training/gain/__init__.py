"""Training of the second pass's models. Nothing here is imported while transcribing."""
