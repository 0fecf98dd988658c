"""Linear mixed models: formula, then design, then the REML or ML fit."""
