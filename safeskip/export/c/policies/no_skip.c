/* The policy no-skip: always run the controller. */
#include "NAME_internal.h"

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
    (void)m;
    (void)signal;
    (void)ways;
    return 0;
}
