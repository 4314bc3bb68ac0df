"""Evidence: what has been seen of the structure, and the probability of failure given that."""
