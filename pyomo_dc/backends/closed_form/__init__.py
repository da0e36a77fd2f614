"""Steps whose convex model is a weighted sum of squares, norms and absolute values. No solver is loaded."""
