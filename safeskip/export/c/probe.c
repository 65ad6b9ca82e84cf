/* Functions for simulations on the host, which look into a copy of the monitor. This file is no
 * part of an export, and is compiled in place of NAME_monitor.c. */
#include "NAME_monitor.c"

enum { UNEXPLAINED = 1, OUTSIDE = 2 };

size_t NAME_size(void) { return sizeof(NAME_monitor); }

/* Begin a run with these deviations of the states that a rate limit adds. */
void NAME_begin_at(NAME_monitor *m, const real *deviations)
{
    NAME_reset(m);
    for (int i = NAME_STATES; i < N; i++) {
        m->expected[i] = deviations[i];
    }
}

/* Compute what the next step will find, without taking it: z, and each skip's input, or NaN if
 * the skip is not allowed. Returns the flags of the assumptions that are broken. */
int NAME_probe(const NAME_monitor *m, const real *state, const real *signal, real *z, real *skips)
{
    NAME_monitor copy = *m;
    const bool explained = NAME_estimate(&copy, state, signal);
    copy = *m;
    (void)observe(&copy, state, signal);
    memcpy(z, copy.state, sizeof copy.state);
    for (int way = 0; way < WAYS; way++) {
        real *input = skips + way * M;
        skip_input(&copy, way, input);
        input[0] = copy.certified && NAME_is_safe(&copy, input, 0) ? input[0] : (real)NAN;
    }
    return (explained ? 0 : UNEXPLAINED) | (copy.certified ? 0 : OUTSIDE);
}
