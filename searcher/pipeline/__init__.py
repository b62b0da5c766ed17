"""A search from end to end. `run.py` drives it, and `stages.py` shows its steps."""
