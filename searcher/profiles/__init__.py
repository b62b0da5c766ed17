"""Multiple alignments and profiles as files, and the profile that a sequence gets from its own letters."""
