"""The Nelson-Siegel and Svensson curves."""
