"""A module or package for each family of models: its request, its fit and its report."""
