"""One Gaussian process on arrays: kernels, trends, observations, fit."""
