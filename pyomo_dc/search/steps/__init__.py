"""The solves that moves are built from: SCMIP steps, local solves, and the fixed-integer NLP."""
