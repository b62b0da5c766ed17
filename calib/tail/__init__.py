"""The far tail of the score distribution, by rare-event sampling (Wolfsheimer, Burghardt and Hartmann 2007)."""
