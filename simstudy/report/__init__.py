"""From stored p-values to tables, figures and one HTML page."""
