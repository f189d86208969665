// walk.glsl for a software driver whose workgroup is one vector: its lanes test a family of boxes
// against their whole tile at once, and share the loads of the primitives that they find.
#version 460
#extension GL_KHR_shader_subgroup_arithmetic : require
#extension GL_KHR_shader_subgroup_ballot : require
#define IN_STEP
#include "vectors/walk.glsl"
