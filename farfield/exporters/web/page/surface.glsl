// Colours and lights a layer of 3D Tiles. surface.js defines what the layer has.

const vec3 SUN = vec3(1.02, 0.95, 0.84);
const vec3 SKY = vec3(0.33, 0.39, 0.50);
const vec3 GROUND = vec3(0.22, 0.21, 0.19);
const vec3 HAZE = vec3(0.67, 0.74, 0.82);
const vec3 PLAIN_GROUND = vec3(0.36, 0.35, 0.33);
const vec3 WATER = vec3(0.045, 0.12, 0.2);
const float KNEE = 0.55;

// The share of a pixel that lines at whole numbers cover.
float lineCover(float level, float width) {
    float change = max(length(vec2(dFdx(level), dFdy(level))), 1e-9);
    float away = abs(fract(level + 0.5) - 0.5) / change;
    float cover = max(min(away + 0.5, 0.5 * width) - max(away - 0.5, -0.5 * width), 0.0);
    return cover * smoothstep(1.5, 3.0, 1.0 / (change * max(width, 1.0))) * step(1e-7, change);
}

// The share of a pixel that lies between `low` and `high` of each whole step.
float band(float at, float low, float high) {
    float wide = max(1.3 * fwidth(at), 1e-4);
    vec2 ends = at + vec2(-0.5, 0.5) * wide;
    vec2 sum = floor(ends) * (high - low) + clamp(fract(ends), low, high);
    return mix((sum.y - sum.x) / wide, high - low, smoothstep(0.4, 0.9, wide));
}

// `facade` is bays along the wall, storeys up it, its storeys, and a window's share of a bay.
vec3 withWindows(vec3 wall, vec4 facade) {
    float glass = band(facade.x, 0.5 - 0.5 * facade.w, 0.5 + 0.5 * facade.w) * band(facade.y, 0.3, 0.8);
    glass *= step(0.0, facade.y) * step(facade.y, facade.z) * step(0.01, facade.w);
    return mix(wall, vec3(0.06, 0.085, 0.12) + 0.12 * wall, glass);
}

#ifdef DRAPED
// A finer picture of the drapes takes over inside its box. They are sRGB, times their opacity.
vec4 finer(vec4 coarser, sampler2D picture, vec4 box, vec2 place) {
    vec2 at = (place - box.xy) / (box.zw - box.xy), inside = min(at, 1.0 - at);
    return mix(coarser, texture(picture, vec2(at.x, 1.0 - at.y)), smoothstep(0.0, 0.01, min(inside.x, inside.y)));
}

vec4 drapesAt(vec2 place) {
    vec4 drapes = finer(finer(vec4(0.0), u_drape3, u_box3, place), u_drape2, u_box2, place);
    return finer(finer(drapes, u_drape1, u_box1, place), u_drape0, u_box0, place);
}
#endif

void fragmentMain(FragmentInput fsInput, inout czm_modelMaterial material) {
    vec3 place = (u_eyeToPlace * vec4(fsInput.attributes.positionEC, 1.0)).xyz;
#ifdef HAS_NORMALS
    vec3 normal = material.normalEC;
#else
    vec3 normal = cross(dFdx(fsInput.attributes.positionEC), dFdy(fsInput.attributes.positionEC)) + vec3(0.0, 0.0, 1e-15);
#endif
    normal = normalize(mat3(u_eyeToPlace) * normal);
    vec3 albedo = material.diffuse;
    vec4 unlit = vec4(0.0);
#ifdef NORMAL_MAP
    vec3 ground = czm_linearToSrgb(albedo);
    normal.xy = 2.0 * ground.xy - 1.0;
    normal.z = sqrt(max(1.0 - dot(normal.xy, normal.xy), 0.0));
    albedo = PLAIN_GROUND;
#ifdef BARE
    vec2 at = vec2(dot(u_toColumn, vec4(normal.xy, place.z, 1.0)), 1.0 - sqrt(1.0 - normal.z));
    albedo = pow(textureLod(u_bare, at, 0.0).rgb, vec3(2.0));
#endif
#ifdef WET
    albedo = mix(albedo, WATER, smoothstep(0.3, 0.7, ground.z));
#endif
#endif
#ifdef FACADES
    albedo = withWindows(albedo, FACADE_OF_VERTEX);
#endif
#ifdef RAMP
    float tilt = length(normal.xy), facing = 360.0 * fract(atan(normal.x, normal.y + 1e-9) / czm_twoPi);
    float value = vec3(place.z, degrees(atan(tilt, normal.z)), facing)[RAMP];
    vec4 ramp = textureLod(u_ramp, vec2((value - u_range.x) / (u_range.y - u_range.x), 0.5), 0.0);
    ramp = vec4(czm_srgbToLinear(ramp.rgb), ramp.a * u_range.z * float(RAMP != 2 || tilt > 0.01));
    if (u_range.w > 0.0) albedo = mix(albedo, 0.85 * ramp.rgb, ramp.a); else unlit = ramp;
#endif
    vec4 drapes = vec4(0.0), ink = vec4(0.0);
#ifdef DRAPED
    drapes = drapesAt(place.xy);
#ifdef WALLS
    // A wall would smear what lies above it.
    drapes *= smoothstep(0.05, 0.2, abs(normal.z));
#endif
    drapes.rgb = czm_srgbToLinear(drapes.rgb / max(drapes.a, 1e-3));
#endif
#ifdef CONTOURS
    float level = place.z / u_contours.x, cover = lineCover(level, u_contours.z * czm_pixelRatio);
    float heavy = lineCover(level / max(u_contours.y, 1.0), 2.0 * u_contours.z * czm_pixelRatio);
    cover = u_contours.y > 0.0 ? max(0.7 * cover, heavy) : cover;
    ink = vec4(czm_srgbToLinear(u_contourColor.rgb), u_contourColor.a * cover * step(0.01, length(normal.xy)));
#endif
    vec3 light = vec3(1.0), color = albedo;
#ifdef LIT
    light = mix(GROUND, SKY, 0.5 + 0.5 * normal.z) * (1.0 + 0.25 * dot(normal.xy, u_sun.xy));
    light += SUN * max(dot(normal, u_sun), 0.0) * 1.25;
    color *= light;
#endif
    color = mix(color, unlit.rgb, unlit.a);
    color = mix(color, drapes.rgb * mix(vec3(1.0), 0.85 * light, u_drapesLit), drapes.a);
    color = mix(color, ink.rgb * light, ink.a);
#ifdef LIT
    vec3 over = clamp(color - KNEE, 0.0, 2.0 * (1.0 - KNEE));
    color = min(color, KNEE) + over - over * over * (0.25 / (1.0 - KNEE));
#endif
    material.diffuse = mix(color, HAZE, 0.7 - 0.7 * exp(-u_haze * length(fsInput.attributes.positionEC)));
}
