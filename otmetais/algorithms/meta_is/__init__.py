"""Meta-IS: the public class, its solver, the correction and the result."""
