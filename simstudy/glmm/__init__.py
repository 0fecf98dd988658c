"""The generalised model: its families, its fit by Laplace or quadrature, and its refits."""
