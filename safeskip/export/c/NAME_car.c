/* The limits of a car that follows another. Neither reverses. The second state gives the speed.
 *
 * If the engine has a delay and a lag, the monitor guards a virtual car instead. Its speed is
 * the one at which the true car would settle if it commanded nothing more.
 */
#include "NAME_internal.h"

/* Record the car's speed, and turn the measured deviation `state` into the virtual car's. Either
 * array may be NULL. */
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

/* Narrow U and W near a standstill, where neither car can brake fully without reversing. */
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
/* Advance the engine's delay and lag by one step under this command. */
void NAME_car_command(NAME_monitor *m, const real *input)
{
    /* A car that stops loses no gap. Without least_gap, its box would lose some at each step, to
     * allow for rounding. */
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
