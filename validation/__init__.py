"""Repeated runs that measure the package against its targets. Run ``python -m validation --help``."""
