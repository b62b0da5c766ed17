"""Reading, translating, masking and packing sequences."""
