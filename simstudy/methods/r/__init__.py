"""Methods that are written in R: `method` talks to `server.R`, which a `process` runs."""
