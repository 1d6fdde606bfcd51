# An axis-aligned box in feature space, with one value a feature in each corner.
float64[] lower
float64[] upper
