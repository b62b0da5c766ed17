"""What a search tells its user beside the hits: forecasts, notices and counts."""
