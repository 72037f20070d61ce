"""From samples to features in fixed point, and the health of each electrode."""
