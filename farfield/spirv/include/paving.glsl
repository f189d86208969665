// The linear albedo of paved ground.
const vec3 PAVING = vec3(0.2, 0.192, 0.172);
