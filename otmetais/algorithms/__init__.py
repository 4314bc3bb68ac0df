"""One module per method, over shared base classes."""
