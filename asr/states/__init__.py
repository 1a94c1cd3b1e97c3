"""Phone states: their mixtures and graphs, forward-backward, and how noise moves them."""
