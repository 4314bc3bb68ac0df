"""Where the user's solver is called: the budget, shared runs, failed runs, the limit state."""
