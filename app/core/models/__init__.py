"""Each kind of model's parameters, and what a promised unit is worth under it."""
