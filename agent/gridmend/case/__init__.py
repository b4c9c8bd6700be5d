"""A case file and its OpenDSS feeder in, one immutable model out."""
