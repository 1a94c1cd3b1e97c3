"""int8 transformer kernels for x86-64, written in numba with explicit vectors.

`python -m recipes polynomials` fits the coefficients of their exponentials and GELU.
"""
