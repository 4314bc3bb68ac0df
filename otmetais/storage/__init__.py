"""The formats of stored files: pickles, the stable names in them, and all migrations."""
