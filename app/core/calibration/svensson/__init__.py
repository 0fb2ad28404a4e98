"""Fit Nelson-Siegel and Svensson curves."""
