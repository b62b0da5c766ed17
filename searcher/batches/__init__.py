"""The queries, the targets and the pairs of them, as the stages of a search hold them."""
