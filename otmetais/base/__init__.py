"""What the algorithms share: their base classes, and the state and the identity of a study."""
