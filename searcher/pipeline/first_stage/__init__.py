"""From all pairs to candidates: by the exact scan, or by seeds."""
