"""The parameter sets that ship with the product."""
