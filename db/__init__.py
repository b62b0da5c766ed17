"""The parameter store, the sets that ship with the product, and NCBI's published ones."""
