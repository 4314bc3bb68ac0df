"""From a probability to a decision: tail quantiles, and reliability-based design."""
