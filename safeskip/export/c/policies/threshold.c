/* The policy threshold: skip while every state is near the operating point. */
#include "NAME_internal.h"

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
    (void)signal;
    for (int i = 0; i < N; i++) {
        if (!(NEAR_LOWER[i] <= m->state[i] && m->state[i] <= NEAR_UPPER[i])) {
            return 0;
        }
    }
    return every_way(ways);
}
