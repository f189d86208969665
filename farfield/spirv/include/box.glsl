#ifndef BOX_GLSL
#define BOX_GLSL

// One of the 18 vertices of the three faces of a box that an eye can see when it looks along `direction`.
vec3 near_face_vertex(vec3 low, vec3 high, vec3 direction, int vertex) {
    int face = vertex / 6;
    int corner = 0x321210 >> 4 * (vertex % 6) & 3;
    int far_axes = corner << face + 1;
    far_axes |= far_axes >> 3;
    bvec3 far = bvec3(far_axes & 1, far_axes & 2, far_axes & 4);
    return mix(low, high, notEqual(far, lessThan(direction, vec3(0.0))));
}

#endif
