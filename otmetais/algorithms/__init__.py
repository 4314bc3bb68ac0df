"""The six methods."""
