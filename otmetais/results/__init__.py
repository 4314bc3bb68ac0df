"""What the results share: their base classes, failure regions, modes, and probabilities over time."""
