"""The colours of the sun, the sky and the haze, by day and by night, in linear light."""

from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats

# Optical depth of the whole atmosphere straight up, for red, green and blue.
ZENITH_DEPTH = np.array([0.055, 0.105, 0.205])

# Night as the adapted eye sees it. It casts no shadows, since no moon's place is computed.
NIGHT_SKY = np.array([0.054, 0.078, 0.145])  # moonlight and starlight
NIGHT_GROUND = np.array([0.012, 0.012, 0.014])
NIGHT_HORIZON = np.array([0.026, 0.031, 0.052])  # sky glow
NIGHT_ZENITH = np.array([0.004, 0.008, 0.024])
TWILIGHT_DEPTH = 0.31  # the sine of the 18 degrees at which astronomical twilight ends


@dataclass(frozen=True, eq=False)
class Light:
    """Scaled so that level ground under a mid-morning sun shows about its own colour."""

    direction: Floats
    sun: Floats
    sky: Floats
    """What an upward face receives from the sky."""
    ground: Floats
    """What a downward face receives from the ground."""
    zenith: Floats
    horizon: Floats
    glow: Floats
    """Added to the sky and the haze around the sun."""


def daylight(direction: Floats) -> Light:
    height = float(direction[2])
    air_mass = 1 / (max(height, 0) + 0.045 * np.exp(-8 * max(height, 0)))
    tint = np.exp(-ZENITH_DEPTH * air_mass)
    risen = float(np.clip(height / 0.02 + 0.5, 0, 1))
    twilight = float(np.clip(1 + height / TWILIGHT_DEPTH, 0, 1)) ** 4
    day = float(np.interp(height, [0.0, 0.15, 0.45], [0.4, 0.8, 1.0])) * twilight
    dusk = float(np.interp(height, [-0.2, 0.0, 0.35], [0.0, 1.0, 0.0])) ** 2
    # As a camera would, open up under a low sun and close down under a high one.
    exposure = float(np.interp(height, [0.0, 0.25, 0.56, 1.0], [1.7, 1.35, 1.0, 0.7]))
    sun = 1.62 * tint * risen * exposure * np.array([1.0, 0.99, 0.98])
    sky = np.array([0.235, 0.305, 0.43]) * day
    ground = (sun * max(height, 0) + sky) * np.array([0.20, 0.185, 0.15])
    horizon = (np.array([0.66, 0.77, 0.90]) + dusk * np.array([0.55, 0.04, -0.30])) * day
    zenith = np.array([0.06, 0.21, 0.56]) * day
    glow = tint / tint.max() * (0.32 + 0.6 * dusk) * day
    night = 1 - twilight
    sky += night * NIGHT_SKY
    ground += night * NIGHT_GROUND
    horizon += night * NIGHT_HORIZON
    zenith += night * NIGHT_ZENITH
    return Light(direction, sun, sky, ground, zenith, horizon, glow)
