"""The searches for failure regions, for the kriging methods and for CE-AMIS."""
