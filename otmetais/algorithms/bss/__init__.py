"""Bayesian subset simulation: the public class, its solver and the result."""
