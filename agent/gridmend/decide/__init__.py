"""The agent's core: messages, belief, bounds and policies. No I/O and no clock."""
