"""A design, in YAML or Python, as cells and their data sets.

It offers `files.read_scenario`, the schemas in `definition`, `cell.Cell` and `generate.generate`.
"""
