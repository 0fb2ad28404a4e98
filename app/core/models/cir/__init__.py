"""The multi-factor Cox-Ingersoll-Ross model of default-free rates."""
