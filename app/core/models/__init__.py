"""Model families: parameters, valuation and fit."""
