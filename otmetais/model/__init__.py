"""From an event to a limit state in standard space; the budget; the one caller of the model."""
