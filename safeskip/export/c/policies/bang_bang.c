/* The policy bang-bang: skip whenever that is allowed, in the first way that is. */
#include "NAME_internal.h"

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
    (void)m;
    (void)signal;
    return every_way(ways);
}
