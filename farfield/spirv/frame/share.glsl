// Lets the lanes of a workgroup see what the others have written to shared variables.
//
// A workgroup that is one vector runs in step. A barrier would make it keep all variables in memory.
void share() {
    if (SOFTWARE != 0 && SUBGROUP >= TILE) memoryBarrierShared();
    else barrier();
}
