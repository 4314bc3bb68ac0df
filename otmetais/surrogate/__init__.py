"""An event's conditions as one Gaussian limit state, and the learner that keeps it fitted."""
