"""A surrogate's failure probability and its error."""
