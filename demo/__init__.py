"""A simulated market, and a run of the whole chain on it."""
