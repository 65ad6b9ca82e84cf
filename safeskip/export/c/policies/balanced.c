/* The policy balanced: run the controller once a period. In between, rest on the idle input if a
 * gain asks for little more, and otherwise follow the last plan. */
#include "NAME_internal.h"

enum { REST, FOLLOW };

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
    (void)signal;
    if (is_due(m, SOLVING_PERIOD) || m->is_retargeted) {
        return 0;
    }
    bool is_calm = MAY_REST;
    for (int j = 0; is_calm && j < M; j++) {
        const real effort = EFFORT_AT_REST[j] + dot(EFFORT_GAIN[j], m->state, N);
        is_calm = ABS(effort + shift_of(m, j, EFFORT_GAIN[j])) <= CALM_EFFORT[j];
    }
    int count = 0;
    if (is_calm) {
        ways[count++] = REST;
    }
    ways[count++] = FOLLOW;
    return count;
}
