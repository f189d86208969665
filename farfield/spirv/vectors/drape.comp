// walk.glsl for any device: each invocation walks the boxes that meet its own column.
#version 460
#include "vectors/walk.glsl"
