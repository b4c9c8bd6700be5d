"""Module II: the conic OPF, the AC power flow, and mitigation by capacitors and taps."""
