"""The colours of the three verdicts, from Okabe and Ito's set for colour-blind readers."""

SAFE = "#0072B2"
UNSAFE = "#D55E00"
UNSURE = "#BBBBBB"
INK = "#000000"
"""For demonstrations and text."""
