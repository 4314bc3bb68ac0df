"""Weighted samples, and the proposal distributions that they are drawn from."""
