"""Where the model should run next: the criteria, and the choice of a batch."""
