"""Derivatives of the failure probability."""
