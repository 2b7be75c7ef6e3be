"""exp(−iHt) on a state of fixed Sz, in vector instructions. Every expensive solver is a loop around it."""
