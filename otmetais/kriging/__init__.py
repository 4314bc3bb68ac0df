"""Kriging in standard space: fit, posterior, and conversion to and from OpenTURNS."""
