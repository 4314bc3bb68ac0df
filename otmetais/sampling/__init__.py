"""Weighted populations and the laws that draw them."""
