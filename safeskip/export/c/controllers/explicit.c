/* The robust MPC as its explicit law alone. That holds for the export's set-point only, and there
 * is no solver, so clipped linear feedback steers to any other. */
#include "NAME_internal.h"

void NAME_control(NAME_monitor *m, real *input)
{
    if (!m->is_steered) {
        NAME_explicit_law(m, input);
        return;
    }
    for (int j = 0; j < M; j++) {
        const real feedback = dot(CONTROL_GAIN[j], m->state, N) + shift_of(m, j, CONTROL_GAIN[j]);
        input[j] = smaller(U_UPPER[j], larger(U_LOWER[j], OPERATING_INPUT[j] + feedback));
    }
}
