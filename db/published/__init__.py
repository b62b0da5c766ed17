"""NCBI's published parameters."""
