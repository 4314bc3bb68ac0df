"""Small tools that do not depend on reliability: argument checks, errors, threads, periodic callbacks."""
