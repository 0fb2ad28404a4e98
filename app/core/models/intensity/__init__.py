"""Default, call and make-whole spreads as square-root factors over a `cir` model."""
