"""The state of a grid, its islands, and the steps that change it."""
