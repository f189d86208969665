"""Answers from a scene: viewsheds, sunlight, profiles and volumes."""
