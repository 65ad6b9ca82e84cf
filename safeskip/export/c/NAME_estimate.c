/* The estimator, which turns measurements into z, the state that the monitor guards.
 *
 * For a plant that is known exactly, z is the state. Under noise it is an estimate, and under a
 * delay it is predicted over the inputs in flight. X_I is then computed for z, in a tighter X.
 */
#include "NAME_internal.h"

#if NAME_NOISY
/* Narrow the box by a measurement, and move the estimate only as far as it must go to be within
 * ERROR_BOUND of all the box. Returns false if the model cannot explain the measurement. */
static bool update_estimate(NAME_monitor *m, const real *measured)
{
    real measured_lower[NAME_STATES], measured_upper[NAME_STATES]; /* by the measurement alone */
    real lower[NAME_STATES], upper[NAME_STATES];                   /* by the model too */
    bool explained = !m->is_guessed; /* A box around a guess explains nothing. */
    for (int i = 0; i < NAME_STATES; i++) {
        measured_lower[i] = measured[i] - NOISE[i];
        measured_upper[i] = measured[i] + NOISE[i];
#if NAME_COMMANDS
        /* The front car does not reverse. */
        measured_lower[i] = i == 1 ? larger(measured_lower[i], -m->speed) : measured_lower[i];
#endif
        const real below = larger(m->middle[i] - m->radius[i], m->expected[i] - REACH[i]);
        const real above = smaller(m->middle[i] + m->radius[i], m->expected[i] + REACH[i]);
        real lowest = below + PUSH_LOWER[i], highest = above + PUSH_UPPER[i];
#if BLIND_STEPS
        if (m->missed > 0) {
            lowest = m->expected[i] - BLIND_REACH[m->missed - 1][i];
            highest = m->expected[i] + BLIND_REACH[m->missed - 1][i];
        }
#endif
        lower[i] = larger(measured_lower[i], lowest);
        upper[i] = smaller(measured_upper[i], highest);
#if NAME_COMMANDS
        lower[i] = i == 0 ? larger(lower[i], m->least_gap) : lower[i];
#endif
        explained = explained && lower[i] <= upper[i];
    }
    const bool restarts = !m->started || !explained; /* Only the measurement counts then. */
    for (int i = 0; i < NAME_STATES; i++) {
        const real low = restarts ? measured_lower[i] : lower[i];
        const real high = restarts ? larger(low, measured_upper[i]) : upper[i];
        m->middle[i] = (low + high) / 2;
        m->radius[i] = (high - low) / 2;
#if NAME_COMMANDS
        m->least_gap = i == 0 ? low : m->least_gap;
#endif
        const real raised = larger(m->expected[i], high - ERROR_BOUND[i]);
        m->estimate[i] = restarts ? m->middle[i] : smaller(raised, low + ERROR_BOUND[i]);
    }
    for (int i = NAME_STATES; i < N; i++) {
        m->estimate[i] = m->middle[i] = measured[i];
        m->radius[i] = 0;
    }
    return explained || !m->started;
}
#else
/* Take the measurement as the estimate. Returns false if the last disturbance was not in W. */
static bool update_estimate(NAME_monitor *m, const real *measured)
{
    memcpy(m->estimate, measured, sizeof m->estimate);
#if BLIND_STEPS
    if (m->missed > 0) {
        return is_within_box(m->innovation, BLIND_REACH[m->missed - 1]);
    }
#endif
    for (int row = 0; m->started && row < W_ROWS; row++) {
        const int first = W_FIRST[row];
        const real value = dot(W[row] + first, m->innovation + first, W_END[row] - first);
        if (!(W_LOWER[row] <= value && value <= W_UPPER[row])) {
            return false;
        }
    }
    return true;
}
#endif

#if NAME_DELAY
/* Return whether a predicted state is so far inside X that the true state will be in X too. */
static bool starts_inside(const real *state, int age)
{
    bool inside = true;
    for (int row = 0; row < X_ROWS; row++) {
        inside = inside && dot(X[row], state, N) <= X_UPPER_AHEAD[age][row];
    }
    return inside;
}
#endif

/* Set z and A z from a measurement. Returns false if the measurement breaks an assumption.
 *
 * A measurement that is not finite is replaced by the expected one. Under noise, the next
 * measurement cannot be tested against that guess. So the next call returns false too, and the
 * estimate restarts from its measurement.
 */
bool NAME_estimate(NAME_monitor *m, const real *measured, const real *signal)
{
    real observed[N];
    memcpy(observed, m->expected, sizeof observed); /* A rate limit's states are known. */
#if NAME_OBSERVED
    const bool is_measured = NAME_observe_outputs(m, measured);
    memcpy(observed, m->observer, NAME_STATES * sizeof(real));
#else
    const bool is_measured = all_finite(measured, NAME_STATES);
    for (int i = 0; is_measured && i < NAME_STATES; i++) {
        observed[i] = measured[i] - MEASURED_AT_REST[i];
    }
#endif
    bool explained = is_measured;
#if NAME_CAR
    NAME_car_measure(m, explained ? signal : NULL, explained ? observed : NULL);
#else
    (void)signal;
#endif
    for (int i = 0; i < N; i++) {
        if (!(ABS(observed[i]) <= FARTHEST[i])) { /* Rounding is bounded up to here. */
            explained = false;
            const real limit = 1000000 * FARTHEST[i]; /* An overflow would spoil later steps. */
            observed[i] = smaller(limit, larger(-limit, observed[i]));
        }
        m->innovation[i] = m->started ? observed[i] - m->expected[i] : 0;
    }
    explained = update_estimate(m, observed) && explained;
    m->is_guessed = !is_measured;
    if (m->missed > 0) { /* No single disturbance is known, so z itself is tested against X_I. */
        memset(m->innovation, 0, sizeof m->innovation);
        m->certified = false;
        m->missed = 0;
    }

    memcpy(m->state, m->estimate, sizeof m->state);
#if NAME_DELAY
    for (int age = 0; age < NAME_DELAY; age++) {
        advance(m->state, m->in_flight[age]);
        explained = explained && (m->started || starts_inside(m->state, age));
    }
#endif
    times_A(m->state, m->unforced);
    return explained;
}

/* Predict the next measurement, now that this input has been returned. */
void NAME_expect(NAME_monitor *m, const real *input)
{
#if NAME_DELAY
    real acting[M];
    memcpy(acting, m->in_flight[0], sizeof acting);
    memmove(m->in_flight, m->in_flight + 1, sizeof m->in_flight - sizeof acting);
    memcpy(m->in_flight[NAME_DELAY - 1], input, sizeof acting);
    memcpy(m->expected, m->estimate, sizeof m->expected);
    advance(m->expected, acting);
#else
    const real *acting = input;
    add_input(m->unforced, acting, m->expected);
#endif
#if NAME_NOISY
    real radius[N] = {0};
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < N; j++) {
            radius[i] += ABS(A[i][j]) * m->radius[j];
        }
    }
    memcpy(m->radius, radius, sizeof radius);
    advance(m->middle, acting);
#endif
#if NAME_OBSERVED
    advance(m->observer, acting);
    for (int i = 0; i < N; i++) {
        m->observer[i] += OBSERVER_DRIFT[i];
    }
#endif
#if NAME_COMMANDS
    NAME_car_command(m, input);
#endif
}
