"""Credit default swaps by the ISDA standard model."""
