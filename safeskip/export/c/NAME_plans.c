/* The implicit X_I of a large plant: the states z that have a plan such that (z, plan) meets the
 * rows of PLANS.
 *
 * A plan gives an input and a tail. The tail is the rest of the plan, and serves as the next
 * state's plan. The certificate proves that the held plan's input always passes the check with
 * that plan's tail, so no later step needs a solver.
 */
#include "NAME_internal.h"

/* Return whether a state and a plan violate these bounds by no more than `slack`. If `spread` is
 * not NULL, it gives the half-widths of a box of states, all of which must meet the bounds. */
static bool within(const real *state, const real *plan, const real *lower, const real *upper,
                   real slack, const real *spread)
{
    real pair[N + NAME_MEMORY];
    memcpy(pair, state, N * sizeof(real));
    for (int i = 0; i < NAME_MEMORY; i++) {
        pair[N + i] = plan[i];
        if (!(ABS(plan[i]) <= MEMORY_BOUND[i])) { /* Rounding is bounded up to here. */
            return false;
        }
    }
    for (int row = 0; row < PLAN_ROWS; row++) {
        const real value = dot(PLANS[row], pair, PLANS_END[row]);
        const real allowed = spread == NULL ? slack : -support(PLANS[row], spread);
        if (!(lower[row] - value <= allowed && value - upper[row] <= allowed)) {
            return false;
        }
    }
    return true;
}

bool NAME_is_plan(const real *state, const real *plan)
{
    return within(state, plan, PLANS_LOWER, PLANS_UPPER, 0, NULL);
}

/* Return whether a tail is a plan of the next state under every disturbance, if the undisturbed
 * next state is known only to within `spread`. */
bool NAME_is_next_plan(const real *next, const real *tail, const real *spread)
{
    return within(next, tail, NEXT_PLANS_LOWER, NEXT_PLANS_UPPER, 0, spread);
}

/* Return whether either tail is a plan of the next state under every disturbance. `next` is the
 * undisturbed next state. */
bool NAME_leads_to_plan(NAME_monitor *m, const real *next, real slack)
{
    for (int tail = NEW_TAIL; tail <= KEPT_TAIL; tail++) {
        if (m->has_tail[tail] &&
            within(next, m->tails[tail], NEXT_PLANS_LOWER, NEXT_PLANS_UPPER, slack, NULL)) {
            m->certifying_tail = tail;
            return true;
        }
    }
    return false;
}

void NAME_tail_of(const real *plan, real *tail)
{
    for (int i = 0; i < NAME_MEMORY; i++) {
        const int first = TAIL_FIRST[i];
        tail[i] = dot(TAIL[i] + first, plan + first, TAIL_END[i] - first);
    }
}

/* Begin a step with the tail of the held plan alone. */
void NAME_hold_plan(NAME_monitor *m)
{
    m->has_tail[NEW_TAIL] = false;
    m->has_tail[KEPT_TAIL] = m->has_plan;
    if (m->has_plan) {
        NAME_tail_of(m->plan, m->tails[KEPT_TAIL]);
    }
}

/* Let the check try a solver's plan, which is not trusted, to show that an input is safe. */
void NAME_propose_plan(NAME_monitor *m, const real *plan)
{
    m->has_tail[NEW_TAIL] = true;
    NAME_tail_of(plan, m->tails[NEW_TAIL]);
}

/* Compute the input that a plan gives at a state. */
void NAME_planned_input(const real *state, const real *plan, real *input)
{
    for (int j = 0; j < M; j++) {
        const real from_state = dot(PLANNED_INPUT[j], state, N);
        const real from_plan = dot(PLANNED_INPUT[j] + N, plan, NAME_MEMORY);
        input[j] = OPERATING_INPUT[j] + (from_state + from_plan);
    }
}

/* Hold the tail that showed the step to be safe. If none was needed, hold the newest until it is
 * used up. */
void NAME_keep_tail(NAME_monitor *m)
{
    const bool is_needed = m->certified && m->certifying_tail >= 0;
    const int newest = m->has_tail[NEW_TAIL] ? NEW_TAIL : KEPT_TAIL;
    const int tail = is_needed ? m->certifying_tail : newest;
    m->plan_age = tail == NEW_TAIL ? 0 : m->plan_age + (m->plan_age < HORIZON);
    m->has_plan = m->has_tail[tail] && (is_needed || m->plan_age < HORIZON);
    if (m->has_plan) {
        memcpy(m->plan, m->tails[tail], sizeof m->plan);
    }
}
