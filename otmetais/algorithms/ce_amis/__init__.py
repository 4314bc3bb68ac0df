"""Elliptical CE-AMIS (Chiron, chapter 5): the search for regions, the sampling and the result."""
