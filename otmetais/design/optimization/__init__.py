"""Reliability-based optimisation: the public class, its solver and the result."""
