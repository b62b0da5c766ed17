"""From the settings and the input to a plan. Only this code asks which mode a search is in."""
