"""The commands that take BLAST+'s flags."""
