/* Algorithm 1 of Huang et al., "Opportunistic Intermittent Control with Safety Guarantees for
 * Autonomous Systems" (DAC 2020). Every input comes from `NAME_is_safe` or `NAME_rescue`, or at a
 * step with no measurement from NAME_blind.c. */
#include "NAME_internal.h"

void NAME_reset(NAME_monitor *m)
{
    memset(m, 0, sizeof *m);
    memcpy(m->last_input, IDLE_INPUT, sizeof m->last_input);
    memcpy(m->expected, AT_REST, sizeof m->expected);
#if NAME_OBSERVED
    memcpy(m->observer, AT_REST, sizeof m->observer);
#endif
#if NAME_DELAY
    for (int age = 0; age < NAME_DELAY; age++) {
        memcpy(m->in_flight[age], IDLE_INPUT, sizeof IDLE_INPUT);
    }
#endif
#if NAME_FOLLOWED
    m->followed = NAME_FOLLOWED;
#endif
}

/* Update the estimate and test the assumptions. Returns NAME_LOST if one is broken. */
static int observe(NAME_monitor *m, const real *state, const real *signal)
{
    const bool explained = NAME_estimate(m, state, signal);
    memcpy(m->lowest, U_LOWER, sizeof m->lowest);
#if NAME_CAR
    NAME_car_limit(m);
#endif
#if NAME_VARIABLES
    m->solved = false;
#endif

    /* A certified input and a disturbance in W can only have led into X_I. */
    bool inside = (m->certified && explained) || NAME_in_explicit_set(m->state);
#if NAME_MEMORY
    inside = inside || (m->has_plan && NAME_is_plan(m->state, m->plan));
    /* A new plan is checked together with its input, which then shows a state in X to be safe. */
    inside = inside || (NAME_is_in_X(m->state) && NAME_find_plan(m));
    NAME_hold_plan(m);
#endif
    m->certified = inside; /* A rescue that finds no safe input takes this back. */
    return explained && inside ? 0 : NAME_LOST;
}

/* Limit an input to what the plant would really apply: a car that stops does not reverse. */
static void limit_braking(const NAME_monitor *m, real *input)
{
#if NAME_CAR
    if (m->can_stop && input[0] < m->lowest[0]) {
        input[0] = m->lowest[0];
    }
#else
    (void)m;
    (void)input;
#endif
}

/* Compute a skip's input at a state. It is NaN for the replay of a plan that is used up. */
void NAME_skip_input(const NAME_monitor *m, int way, const real *state, real *input)
{
    (void)state; /* Only a skip that follows a plan depends on it. */
    for (int j = 0; j < M; j++) {
        input[j] = SKIP_INPUTS[way][j] + (SKIP_HOLDS[way] ? m->last_input[j] : 0);
#if NAME_FOLLOWED
        if (SKIP_FOLLOWS[way]) {
            input[j] = m->followed < NAME_FOLLOWED ? m->offsets[m->followed][j]
                                                   : input[j] + shift_of(m, j, FOLLOWING_GAIN[j]);
            input[j] += dot(FOLLOWING_GAIN[j], state, N);
        }
#endif
    }
    limit_braking(m, input);
}

/* Advance the monitor by one step under a checked input, and copy that input to the caller. */
void NAME_apply(NAME_monitor *m, const real *measured, const real *checked, real *input)
{
    NAME_expect(m, checked);
#if NAME_MEMORY
    NAME_keep_tail(m);
#endif
#if NAME_FOLLOWED
    m->followed += m->followed < NAME_FOLLOWED;
#endif
#if NAME_OFFSET_FREE
    NAME_record_step(m, measured, checked);
#else
    (void)measured;
#endif
#if BLIND_STEPS
    for (int j = 0; m->missed == 0 && j < M; j++) {
        m->blind_shift[j] = shift_of(m, j, BLIND_GAIN[j]);
    }
#endif
    m->started = true;
    memcpy(m->last_input, checked, sizeof m->last_input);
    memcpy(input, checked, sizeof m->last_input);
}

/* Return whether the solver has used up its budget for a step in the middle of a solve. */
static bool is_solving(const NAME_monitor *m)
{
#if NAME_VARIABLES
    return m->solver.is_paused;
#else
    (void)m;
    return false;
#endif
}

int NAME_step(NAME_monitor *m, const real *state, const real *signal, real *input)
{
    int flags = 0;
    if (state == NULL && NAME_blind_step(m, NULL, input, &flags)) {
        return NAME_SKIPPED;
    }
    signal = all_finite(signal, NAME_SIGNALS) ? signal : NULL;
    flags = observe(m, state, signal);
    const bool may_skip = m->certified && all_finite(state, NAME_MEASURED) && !is_solving(m);

    /* The policy is the paper's skipping function. A skip (the paper's z = 0) is taken only in
     * X', which is where its input passes the check. */
    int ways[WAYS] = {0};
    const int count = NAME_policy(m, signal, ways);
    flags |= count < 0 ? NAME_RESCUED : 0;
    real candidate[M] = {0};
    for (int rank = 0; may_skip && rank < count && rank < WAYS; rank++) {
        if (ways[rank] < 0 || ways[rank] >= WAYS) { /* A policy's answer is not trusted. */
            continue;
        }
        NAME_skip_input(m, ways[rank], m->state, candidate);
        if (NAME_is_safe(m, candidate, 0)) {
            m->way = ways[rank];
            NAME_apply(m, state, candidate, input);
            return flags | NAME_SKIPPED;
        }
    }

    /* Run the controller (the paper's z = 1). The paper trusts it; here its input is checked. */
    NAME_control(m, candidate);
    m->is_retargeted = false;
    flags |= is_solving(m) ? NAME_SOLVING : 0;
    limit_braking(m, candidate);
    if (NAME_is_safe(m, candidate, 0)) {
        NAME_apply(m, state, candidate, input);
        return flags;
    }
    if (is_solving(m)) { /* The certified input takes a single check, and so is the quickest. */
        flags |= NAME_rescue(m, NULL, candidate);
        NAME_apply(m, state, candidate, input);
        return flags;
    }
    if (!NAME_is_safe(m, candidate, NEGLIGIBLE)) { /* A miss by rounding is not flagged. */
        flags |= NAME_RESCUED;
#if NAME_FOLLOWED
        m->followed = NAME_FOLLOWED;
#endif
    }
    real safe[M];
    flags |= NAME_rescue(m, candidate, safe);
    NAME_apply(m, state, safe, input);
    return flags;
}

int NAME_filter_with_signal(NAME_monitor *m, const real *state, const real *signal,
                            const real *requested, real *input)
{
    real candidate[M], safe[M];
    for (int j = 0; j < M; j++) {
        candidate[j] = all_finite(requested, M) ? requested[j] : (real)NAN;
    }
    int flags = 0;
    if (state == NULL && NAME_blind_step(m, candidate, input, &flags)) {
        return flags;
    }
    flags = observe(m, state, all_finite(signal, NAME_SIGNALS) ? signal : NULL);
    limit_braking(m, candidate);
    bool passes = NAME_is_safe(m, candidate, 0);
#if NAME_MEMORY
    /* Before the requested input is replaced, the solver looks for a plan that begins with it or
     * near it. */
    if (!passes && all_finite(candidate, M)) {
        NAME_plan_for(m, candidate, safe);
        passes = NAME_is_safe(m, candidate, 0);
        if (!passes) {
            memcpy(candidate, safe, sizeof candidate);
        }
    }
#endif
    if (passes) {
        NAME_apply(m, state, candidate, input);
        return flags;
    }
    flags |= NAME_RESCUED | NAME_rescue(m, candidate, safe);
    NAME_apply(m, state, safe, input);
    return flags;
}

int NAME_filter(NAME_monitor *m, const real *state, const real *requested, real *input)
{
    return NAME_filter_with_signal(m, state, NULL, requested, input);
}
