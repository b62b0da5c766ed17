"""Output formats and plots."""
