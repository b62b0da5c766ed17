"""The databases of NCBI's BLAST+, versions 4 and 5. The layout is that of seqdb_reader in NCBI's C++ Toolkit."""
