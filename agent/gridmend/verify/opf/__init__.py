"""The conic optimal power flow of one island. `agree.optimal_dispatch` is the way in."""
