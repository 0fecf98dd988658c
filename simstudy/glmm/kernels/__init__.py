"""Compiled code. Each lane holds a point in the parameters, with a response of its own."""
