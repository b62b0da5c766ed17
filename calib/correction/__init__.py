"""The measured correction: how far the chance of a reported score is from what lambda, K, alpha and beta predict."""
