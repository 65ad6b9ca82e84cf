/* The policy value-iteration: look up the skips to prefer in a table over the signal and state. */
#include "NAME_internal.h"

/* Return the cell along coordinate i. A value beyond the grid, or NaN, gets an outermost cell. */
static int32_t cell_along(int i, real value)
{
    const real position = (value - GRID_LOWER[i]) * GRID_DENSITY[i];
    return (int32_t)smaller((real)(GRID_SIZE[i] - 1), larger(0, position));
}

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
#if SEES_DISTURBANCE
    real disturbance[NAME_SIGNALS];
    signal = signal == NULL ? last_disturbance(m, disturbance) : signal;
#endif
    if (signal == NULL) {
        return -1;
    }
    int32_t cell = 0;
    for (int i = 0; i < NAME_SIGNALS + N; i++) {
        const real value = i < NAME_SIGNALS ? signal[i] : m->state[i - NAME_SIGNALS];
        cell = cell * (int32_t)GRID_SIZE[i] + cell_along(i, value);
    }

    /* Find the last range that starts at or before the cell, by bisection. */
    int32_t range = 0;
    for (int32_t width = RANGES; width > 1; width -= width / 2) {
        if ((int32_t)RANGE_START[range + width / 2] <= cell) {
            range += width / 2;
        }
    }
    int count = 0;
    for (; count < WAYS && RANGE_SKIPS[range][count] >= 0; count++) {
        ways[count] = RANGE_SKIPS[range][count];
    }
    return count;
}
