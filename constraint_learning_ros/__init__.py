"""Learn the constraint that demonstrations obeyed, and answer safe, unsafe or unsure."""
