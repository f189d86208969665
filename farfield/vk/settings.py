"""Where the frozen tests of release 1 import `TECHNIQUES` from. No part of the Vulkan layer."""

from farfield.render.settings import TECHNIQUES as TECHNIQUES
