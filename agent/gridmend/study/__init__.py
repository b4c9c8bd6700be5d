"""Drivers of the core other than the service: replay, simulated crews and the demo."""
