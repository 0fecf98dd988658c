"""Monte Carlo studies. `compose.compose_study` makes a plan, and `runner.run` stores it."""
