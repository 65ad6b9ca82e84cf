/* The rescue, which replaces an unsafe input by a safe one in bounded time and with no solver.
 * The certificate proves that one input, the certified input, always passes the check. */
#include "NAME_internal.h"

/* Put an input within U's bounds. */
static void clip(const NAME_monitor *m, real *input)
{
    for (int j = 0; j < M; j++) {
        input[j] = smaller(U_UPPER[j], larger(m->lowest[j], input[j]));
    }
}

#if !SEARCHES
static void gain_input(const NAME_monitor *m, real *input)
{
    for (int j = 0; j < M; j++) {
        input[j] = OPERATING_INPUT[j] + dot(GAIN[j], m->state, N);
    }
}
#endif

/* Find the certified input, from the held plan, the gain or a search. Returns whether it passes. */
static bool certified_input(NAME_monitor *m, const real *start, real *input)
{
#if NAME_MEMORY
    if (m->has_plan) {
        NAME_planned_input(m->state, m->plan, input);
        clip(m, input);
        if (NAME_is_safe(m, input, 0)) {
            return true;
        }
    }
#endif
#if SEARCHES
    return NAME_search(m, start, input);
#else
    (void)start;
    gain_input(m, input);
    clip(m, input);
    return NAME_is_safe(m, input, 0);
#endif
}

/* Move a safe input toward the requested one, by bisection, as far as it stays safe. */
static void approach(NAME_monitor *m, const real *requested, real *input)
{
    real unsafe[M], trial[M];
    memcpy(trial, requested, sizeof trial);
    for (int halving = 0; halving < HALVINGS; halving++) {
        const bool is_safe = NAME_is_safe(m, trial, 0);
        memcpy(is_safe ? input : unsafe, trial, sizeof trial);
        if (is_safe && halving == 0) {
            return;
        }
        for (int j = 0; j < M; j++) {
            trial[j] = (input[j] + unsafe[j]) / 2;
        }
    }
}

/* Choose an input when none is safe: the recovery's, as far as the actuator can follow it. */
static void best_effort(NAME_monitor *m, real *input)
{
    NAME_recover(m, input);
    for (int j = 0; j < M; j++) {
        input[j] = isnan(input[j]) ? OPERATING_INPUT[j] : input[j];
#if NAME_ORDER > NAME_STATES
        input[j] = larger(m->last_input[j] - RATE[j], input[j]);
        input[j] = smaller(m->last_input[j] + RATE[j], input[j]);
#endif
    }
    clip(m, input);
#if SIDES
    for (int halving = 0; halving <= HALVINGS && !NAME_is_within_sides(input, 0); halving++) {
        for (int j = 0; j < M; j++) {
            input[j] = halving < HALVINGS ? (input[j] + m->last_input[j]) / 2 : m->last_input[j];
        }
    }
#endif
}

/* Replace a requested input that is not safe. Returns NAME_LOST if no input is safe, or else 0. */
int NAME_rescue(NAME_monitor *m, const real *requested, real *input)
{
    const bool has_request = all_finite(requested, M);
    real start[M];
    memcpy(start, has_request ? requested : OPERATING_INPUT, sizeof start);
    clip(m, start);
    if (certified_input(m, start, input)) {
        if (has_request) {
            approach(m, start, input);
        }
        return 0;
    }
    m->certified = false;
#if NAME_CAR
    /* A car that stands at its minimum gap has no margin for rounding, but cannot lose any gap. */
    input[0] = m->lowest[0];
    if (m->can_stop && NAME_is_safe(m, input, NEGLIGIBLE)) {
        return 0;
    }
#endif
    best_effort(m, input);
    return NAME_LOST;
}
