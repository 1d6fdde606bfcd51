"""The exact search for families whose shapes are linear in their parameters (Problem 3)."""
