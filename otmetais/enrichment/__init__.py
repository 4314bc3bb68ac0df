"""Where to run the model next, and the loop that does so."""
