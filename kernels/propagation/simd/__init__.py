"""Explicit vector instructions on rows and tiles, which LLVM lowers for AVX-512, AVX2, SSE and NEON.

A row holds 16 amplitudes: their real parts, then their imaginary parts. A tile is 16 rows. Offsets count real numbers.
A *narrow* row has the *width* 8 in place of 16. Both of its parts lie in its first half, and the second is unused.
"""

LANES = 16
HALF = LANES // 2
ROW = 2 * LANES
TILE = LANES * ROW
