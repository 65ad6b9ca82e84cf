/* The policy bang-bang: take the first skip that is allowed, whenever there is one. */
#include "NAME_internal.h"

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
    (void)m;
    (void)signal;
    return every_way(ways);
}
