/* A car behind another, neither of which reverses. Its second state gives its speed.
 *
 * With an engine that answers late and slowly, the monitor guards a virtual car instead, whose
 * speed is the one that the true car would settle at if it commanded nothing more.
 */
#include "NAME_internal.h"

/* Note the speed, and turn a measured deviation into the virtual car's. Either may be NULL. */
void NAME_car_measure(NAME_monitor *m, const real *signal, real *state)
{
    m->speed = (real)NAN;
    if (state == NULL) {
        return;
    }
#if NAME_COMMANDS
    for (int i = 0; i < N; i++) {
        state[i] += dot(VIRTUAL_OFFSETS[i], m->commands, NAME_COMMANDS);
    }
#endif
#if SPEED_IS_RELATIVE
    if (signal != NULL && signal[0] >= LEAST_SIGNAL) {
        m->speed = larger(-FARTHEST[1], signal[0] - state[1]);
    }
#else
    (void)signal;
    m->speed = MEASURED_AT_REST[1] + state[1];
#endif
}

/* Near a standstill the car brakes less than U allows, and so does the front car than W allows. */
void NAME_car_limit(NAME_monitor *m)
{
    const real stopping = STOPPING_GAIN * larger(0, m->speed);
    m->can_stop = !isnan(m->speed) && stopping > U_LOWER[0];
    if (m->can_stop) {
        m->lowest[0] = smaller(U_UPPER[0], stopping);
#if SPEED_IS_RELATIVE
        const real front_speed = larger(0, m->speed + m->state[1]);
        for (int i = 0; i < N; i++) {
            m->spared[i] = larger(0, DEEPEST_PUSH[i] - PUSH_PER_FRONT_SPEED[i] * front_speed);
        }
#endif
    }
}

#if NAME_COMMANDS
void NAME_car_command(NAME_monitor *m, const real *input)
{
    /* A car that stops loses no gap. Its box would, at each step, to allow for rounding. */
    if (!(m->can_stop && input[0] <= m->lowest[0])) {
        m->least_gap = -(real)INFINITY;
    }

    real arriving = input[0];
    for (int age = NAME_COMMANDS - 1; age > 0; age--) {
        const real older = m->commands[age];
        m->commands[age] = arriving;
        arriving = older;
    }
    m->commands[0] += RESPONSE * (arriving - m->commands[0]);
}
#endif
