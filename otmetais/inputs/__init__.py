"""From the user's random vector to a standard space."""
