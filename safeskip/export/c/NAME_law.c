/* The robust MPC's law in the plane, which is affine on each leaf of a binary tree. */
#include "NAME_internal.h"

/* Return the fraction by which to scale a state back into X_I. The law ends at the edge of X_I,
 * so a state beyond it gets the input of the scaled state. */
static real fraction_inside(const real *state)
{
    real fraction = 1;
    for (int row = 0; row < X_I_ROWS; row++) {
        const real value = dot(X_I[row], state, N);
        if (value > X_I_UPPER[row] || value < X_I_LOWER[row]) {
            fraction = smaller(fraction, (value > 0 ? X_I_UPPER[row] : X_I_LOWER[row]) / value);
        }
    }
    return fraction;
}

void NAME_explicit_law(const NAME_monitor *m, real *input)
{
    const real fraction = m->certified ? 1 : fraction_inside(m->state);
    const real point[3] = {fraction * m->state[0], fraction * m->state[1], 1};
    int node = 0; /* A negative node is a leaf. */
    for (int depth = 0; depth < TREE_DEPTH && node >= 0; depth++) {
        node = BRANCHES[node][dot(LINES[LINE_OF[node]], point, 3) > 0];
    }
    for (int j = 0; j < M; j++) {
        input[j] = OPERATING_INPUT[j] + dot(LAWS[-1 - node][j], point, 3);
    }
}
