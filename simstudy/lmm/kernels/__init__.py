"""Compiled code for the fit. docs/method.md derives the algebra and defines its symbols."""
