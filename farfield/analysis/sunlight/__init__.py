"""Hours of sun and the share of open sky, from parallel rays in many directions."""
