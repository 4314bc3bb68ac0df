"""The pickle format, and what lets old pickles open."""
