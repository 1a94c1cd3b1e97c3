"""From the evidence for a word to the probability that it is right."""
