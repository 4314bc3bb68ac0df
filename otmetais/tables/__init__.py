"""Reading users' tables of runs."""
