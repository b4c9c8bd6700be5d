"""Module I: the target topology, and the timed sequence of steps that reaches it."""
