"""From an alignment to its E-value: the score models, their tuned constants, and the statistics of a search."""
