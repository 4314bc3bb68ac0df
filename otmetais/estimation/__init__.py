"""The failure probability of a surrogate, and its error."""
