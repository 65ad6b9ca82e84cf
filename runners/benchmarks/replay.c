/* Repeats recorded runs with whatever has the interface of an export. */
#define _POSIX_C_SOURCE 199309L
#include <stddef.h>
#include <time.h>

#include "NAME.h"

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static NAME_monitor monitor;

/* Each array has a row for each step. `signals` may be NULL, and so may `seconds`, to spare the
 * clock. A run begins at each multiple of `steps`. Returns the flags that any step had. */
int replay(long first, long end, long steps, const NAME_real *states, const NAME_real *signals,
           NAME_real *inputs, double *seconds)
{
    int flags = 0;
    for (long t = first; t < end; t++) {
        if (t % steps == 0) {
            NAME_reset(&monitor);
        }
        const NAME_real *signal = signals ? signals + t * NAME_SIGNALS : NULL;
        const double start = seconds ? now() : 0;
        flags |= NAME_step(&monitor, states + t * NAME_STATES, signal, inputs + t * NAME_INPUTS);
        if (seconds) {
            seconds[t] = now() - start;
        }
    }
    return flags;
}
