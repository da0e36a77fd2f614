"""Many short descents and other moves, under one scheduler."""
