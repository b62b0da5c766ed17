"""Reports and plots on calibrations, tails, audits and the store."""
