/* The implicit X_I of a large plant: the states z that have a plan such that (z, plan) meets the
 * rows of PLANS.
 *
 * A plan gives an input and a tail. The tail is the rest of the plan, and serves as the next
 * state's plan. The certificate proves that the held plan's input always passes the check with
 * that plan's tail, so no later step needs a solver.
 */
#include "NAME_internal.h"

/* The two tails are those of the solver's new plan and of the plan kept from the last step. */
enum { NEW, KEPT };

/* Return whether a state and a plan violate these bounds by no more than `slack`. */
static bool within(const real *state, const real *plan, const real *lower, const real *upper,
                   real slack)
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
        if (!(lower[row] - value <= slack && value - upper[row] <= slack)) {
            return false;
        }
    }
    return true;
}

bool NAME_is_plan(const real *state, const real *plan)
{
    return within(state, plan, PLANS_LOWER, PLANS_UPPER, 0);
}

/* Return whether either tail is a plan of the next state under every disturbance. `next` is the
 * undisturbed next state. */
bool NAME_leads_to_plan(NAME_monitor *m, const real *next, real slack)
{
    for (int tail = NEW; tail <= KEPT; tail++) {
        if (m->has_tail[tail] &&
            within(next, m->tails[tail], NEXT_PLANS_LOWER, NEXT_PLANS_UPPER, slack)) {
            m->certifying_tail = tail;
            return true;
        }
    }
    return false;
}

static void tail_of(const real *plan, real *tail)
{
    for (int i = 0; i < NAME_MEMORY; i++) {
        const int first = TAIL_FIRST[i];
        tail[i] = dot(TAIL[i] + first, plan + first, TAIL_END[i] - first);
    }
}

/* Begin a step with the tail of the held plan alone. */
void NAME_hold_plan(NAME_monitor *m)
{
    m->has_tail[NEW] = false;
    m->has_tail[KEPT] = m->has_plan;
    if (m->has_plan) {
        tail_of(m->plan, m->tails[KEPT]);
    }
}

/* Let the check try a solver's plan, which is not trusted, to show that an input is safe. */
void NAME_propose_plan(NAME_monitor *m, const real *plan)
{
    m->has_tail[NEW] = true;
    tail_of(plan, m->tails[NEW]);
}

/* Compute the input that the held plan gives at the present state. */
void NAME_planned_input(const NAME_monitor *m, real *input)
{
    for (int j = 0; j < M; j++) {
        const real from_state = dot(PLANNED_INPUT[j], m->state, N);
        const real from_plan = dot(PLANNED_INPUT[j] + N, m->plan, NAME_MEMORY);
        input[j] = OPERATING_INPUT[j] + (from_state + from_plan);
    }
}

/* Hold the tail that showed the step to be safe. If none was needed, hold the newest until it is
 * used up. */
void NAME_keep_tail(NAME_monitor *m)
{
    const bool is_needed = m->certified && m->certifying_tail >= 0;
    const int tail = is_needed ? m->certifying_tail : m->has_tail[NEW] ? NEW : KEPT;
    m->plan_age = tail == NEW ? 0 : m->plan_age + (m->plan_age < HORIZON);
    m->has_plan = m->has_tail[tail] && (is_needed || m->plan_age < HORIZON);
    if (m->has_plan) {
        memcpy(m->plan, m->tails[tail], sizeof m->plan);
    }
}
