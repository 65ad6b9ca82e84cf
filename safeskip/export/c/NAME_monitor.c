/* Algorithm 1 of Huang et al., "Opportunistic Intermittent Control with Safety Guarantees for
 * Autonomous Systems" (DAC 2020). Every input comes from `NAME_is_safe` or `NAME_rescue`. */
#include "NAME_internal.h"

void NAME_reset(NAME_monitor *m)
{
    memset(m, 0, sizeof *m);
    memcpy(m->last_input, IDLE_INPUT, sizeof m->last_input);
    memcpy(m->expected, AT_REST, sizeof m->expected);
#if NAME_DELAY
    for (int age = 0; age < NAME_DELAY; age++) {
        memcpy(m->in_flight[age], IDLE_INPUT, sizeof IDLE_INPUT);
    }
#endif
#if NAME_FOLLOWED
    m->followed = NAME_FOLLOWED;
#endif
}

/* Take in a measurement, and test the assumptions. Returns NAME_LOST if one is broken. */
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
    bool inside = (m->certified && explained) || NAME_in_listed_set(m->state);
#if NAME_MEMORY
    inside = inside || (m->has_plan && NAME_is_plan(m->state, m->plan));
    inside = inside || (NAME_find_plan(m) && m->has_plan && NAME_is_plan(m->state, m->plan));
    NAME_hold_plan(m);
#endif
    m->certified = inside; /* Unless a rescue finds no safe input. */
    return explained && inside ? 0 : NAME_LOST;
}

/* Make an input one that the plant would really apply: a car does not reverse. */
static void attain(const NAME_monitor *m, real *input)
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

/* The input of a way to skip. It is NaN for the replay of a plan that is used up. */
static void skip_input(const NAME_monitor *m, int way, real *input)
{
    for (int j = 0; j < M; j++) {
        input[j] = SKIP_INPUTS[way][j] + (SKIP_HOLDS[way] ? m->last_input[j] : 0);
#if NAME_FOLLOWED
        if (SKIP_FOLLOWS[way]) {
            input[j] = m->followed < NAME_FOLLOWED ? m->offsets[m->followed][j] : input[j];
            input[j] += dot(FOLLOWING_GAIN[j], m->state, N);
        }
#endif
    }
    attain(m, input);
}

/* Let time advance under a checked input, and hand it over. */
static void apply(NAME_monitor *m, const real *checked, real *input)
{
    NAME_expect(m, checked);
#if NAME_MEMORY
    NAME_keep_tail(m);
#endif
#if NAME_FOLLOWED
    m->followed += m->followed < NAME_FOLLOWED;
#endif
    m->started = true;
    memcpy(m->last_input, checked, sizeof m->last_input);
    memcpy(input, checked, sizeof m->last_input);
}

int NAME_step(NAME_monitor *m, const real *state, const real *signal, real *input)
{
    signal = all_finite(signal, NAME_SIGNALS) ? signal : NULL;
    int flags = observe(m, state, signal);
    const bool may_skip = m->certified && all_finite(state, NAME_STATES);

    /* The skipping function chooses z, but z = 0 stands only in X': where the skip is safe. */
    int ways[WAYS] = {0};
    const int count = NAME_policy(m, signal, ways);
    flags |= count < 0 ? NAME_RESCUED : 0;
    real offered[M] = {0};
    for (int rank = 0; may_skip && rank < count && rank < WAYS; rank++) {
        if (ways[rank] < 0 || ways[rank] >= WAYS) { /* A policy's answer is not trusted. */
            continue;
        }
        skip_input(m, ways[rank], offered);
        if (NAME_is_safe(m, offered, 0)) {
            apply(m, offered, input);
            return flags | NAME_SKIPPED;
        }
    }

    /* z = 1: run the controller. The paper trusts it; here its input is checked too. */
    NAME_control(m, offered);
    attain(m, offered);
    if (NAME_is_safe(m, offered, 0)) {
        apply(m, offered, input);
        return flags;
    }
    if (!NAME_is_safe(m, offered, NEGLIGIBLE)) { /* To miss by rounding is no fault. */
        flags |= NAME_RESCUED;
#if NAME_FOLLOWED
        m->followed = NAME_FOLLOWED;
#endif
    }
    real safe[M];
    flags |= NAME_rescue(m, offered, safe);
    apply(m, safe, input);
    return flags;
}

int NAME_filter_with_signal(NAME_monitor *m, const real *state, const real *signal,
                            const real *wish, real *input)
{
    int flags = observe(m, state, all_finite(signal, NAME_SIGNALS) ? signal : NULL);
    real offered[M], safe[M];
    for (int j = 0; j < M; j++) {
        offered[j] = all_finite(wish, M) ? wish[j] : (real)NAN;
    }
    attain(m, offered);
    bool passes = NAME_is_safe(m, offered, 0);
#if NAME_MEMORY
    /* Before a wish is replaced, the solver looks for a plan that begins with it, or near it. */
    if (!passes && all_finite(offered, M)) {
        NAME_plan_for(m, offered, safe);
        passes = NAME_is_safe(m, offered, 0);
        if (!passes) {
            memcpy(offered, safe, sizeof offered);
        }
    }
#endif
    if (passes) {
        apply(m, offered, input);
        return flags;
    }
    flags |= NAME_RESCUED | NAME_rescue(m, offered, safe);
    apply(m, safe, input);
    return flags;
}

int NAME_filter(NAME_monitor *m, const real *state, const real *wish, real *input)
{
    return NAME_filter_with_signal(m, state, NULL, wish, input);
}
