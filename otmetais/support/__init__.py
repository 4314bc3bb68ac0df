"""Small tools that know nothing of reliability: checks, errors, cores, the clock."""
