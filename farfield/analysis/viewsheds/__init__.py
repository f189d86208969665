"""What is seen from where: a sweep over the ground, then depth for all that stands on it."""
