"""Compiled code for the tests. docs/method.md derives the algebra and defines its symbols."""
