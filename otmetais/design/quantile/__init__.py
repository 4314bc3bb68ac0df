"""Tail quantiles: the public class, its solver, the exceedance curve and the result."""
