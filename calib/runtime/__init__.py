"""What every layer needs, and no statistics."""
