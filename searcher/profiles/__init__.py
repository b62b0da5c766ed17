"""Multiple alignments and profiles as files."""
