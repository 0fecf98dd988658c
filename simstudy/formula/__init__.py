"""The formula language. `design.build_design` turns a formula and columns into y, X and Z."""
