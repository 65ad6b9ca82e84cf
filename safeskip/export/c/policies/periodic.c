/* The policy periodic: run the controller every SOLVING_PERIOD steps, and skip in between. */
#include "NAME_internal.h"

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
    (void)signal;
    return is_due(m, SOLVING_PERIOD) ? 0 : every_way(ways);
}
