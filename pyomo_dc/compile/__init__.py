"""Reading a Pyomo model into a `Problem`, and checking a point on the model."""
