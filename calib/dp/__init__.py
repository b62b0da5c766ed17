"""Dynamic programming on SIMD lanes."""
