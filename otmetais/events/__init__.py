"""From an OpenTURNS event to conditions on the outputs, and what is known of their noise and rounding."""
