"""What the algorithms share: settings, the state of a run and results, and the kriging version of each."""
