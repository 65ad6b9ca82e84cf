/* Linear feedback. */
#include "NAME_internal.h"

void NAME_control(NAME_monitor *m, real *input)
{
    for (int j = 0; j < M; j++) {
        input[j] = CONTROL_AT_REST[j] + dot(CONTROL_GAIN[j], m->state, N);
        input[j] += shift_of(m, j, CONTROL_GAIN[j]);
    }
}
