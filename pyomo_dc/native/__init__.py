"""The compiled kernel of the local search, and the circuit of gates that it walks on."""
