"""From the letters of a pair to its alignments, and from those to ranked hits."""
