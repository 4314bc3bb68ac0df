"""Which inputs cause the failure: Sobol' indices and Shapley effects of its indicator."""
