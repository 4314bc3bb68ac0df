"""The surrogate of an event, made of the krigings of its conditions, and the code that keeps it fitted."""
