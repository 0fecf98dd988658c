"""YAML, Hydra, checked schemas, and loading a user's code. It knows no statistics."""
