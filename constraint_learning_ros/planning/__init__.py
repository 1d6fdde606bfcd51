"""Putting a model to use: geometry for planners, and the next demonstration to ask for."""
