"""Alignment of a protein with DNA across frameshifts, with one cost for each shift (Sheetlin et al. 2014).

A strand of DNA is one row of letters, which has the translation of the codon that starts at each base. With residue i
and the codon at base j, where `first` and `further` are the costs of a gap's letters:

    before  = max(H(i-1, j-3), H(i-1, j-2) - shift, H(i-1, j-4) - shift)
    P(i, j) = max(P(i-1, j) - further, H(i-1, j) - first)        a residue against nothing
    Q(i, j) = max(Q(i, j-3) - further, H(i, j-3) - first)        a codon against nothing
    H(i, j) = max(0, before + score(i, j), P(i, j), Q(i, j))

The step from j - 4 skips a base, and the step from j - 2 reads one twice.
"""
