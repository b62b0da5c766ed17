"""The database scan and the alignment of what it finds.

Kernels count in whole points. So in this package every score is a number of points of the pair's table, and the score
models turn those into the matrix's units.
"""
