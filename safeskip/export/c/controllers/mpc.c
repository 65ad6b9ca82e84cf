/* The robust MPC, solved at run time. Its rows and its plan are linear in (z, y), for variables
 * y.
 *
 * The first PINNING rows give the first input, and serve to look for a plan that begins with a
 * requested input. The rows from OPEN_ROWS on bind only the present state and input, so that
 * search leaves them out.
 */
#include "NAME_internal.h"

enum { POINT = N + NAME_VARIABLES };

/* Solve at the present state, with the first input pinned to `requested` unless that is NULL.
 * Returns whether the solver finished with a finite answer. */
static bool solve(NAME_monitor *m, const real *requested)
{
    struct NAME_solver *s = &m->solver;
    memcpy(s->point, m->state, sizeof m->state);
    for (int row = 0; row < NAME_PROGRAM_ROWS; row++) {
        const real from_state = dot(PROGRAM[row], m->state, N);
        s->lower[row] = PROGRAM_LOWER[row] - from_state;
        s->upper[row] = PROGRAM_UPPER[row] - from_state;
    }
#if PINNING
    for (int j = 0; requested != NULL && j < M; j++) {
        const real clipped = smaller(U_UPPER[j], larger(m->lowest[j], requested[j]));
        s->lower[j] = s->upper[j] += PINNING_SCALE[j] * (clipped - OPERATING_INPUT[j]);
    }
#endif
    m->solved = requested == NULL;
    if (!(requested == NULL ? NAME_solve(s, PINNING, NAME_PROGRAM_ROWS)
                            : NAME_solve(s, 0, OPEN_ROWS))) {
        s->point[0] = (real)NAN;
    }
    return all_finite(s->point, POINT);
}

#if NAME_MEMORY
static void read_plan(const NAME_monitor *m, real *plan)
{
    for (int i = 0; i < NAME_MEMORY; i++) {
        plan[i] = PLAN_AT_REST[i] + dot(PLAN_OF[i], m->solver.point, POINT);
    }
}
#endif

/* Read the solver's first input, and give its plan to the check as evidence for that input. */
static void propose(NAME_monitor *m, real *input)
{
    for (int j = 0; j < M; j++) {
        input[j] = CONTROL_AT_REST[j] + dot(CONTROL_OF[j], m->solver.point, POINT);
    }
#if NAME_MEMORY
    real plan[NAME_MEMORY];
    read_plan(m, plan);
    NAME_propose_plan(m, plan);
#endif
}

void NAME_control(NAME_monitor *m, real *input)
{
    if (!m->solved) {
        (void)solve(m, NULL);
    }
    propose(m, input);
#if NAME_FOLLOWED
    for (int k = 0; k < NAME_FOLLOWED; k++) {
        for (int j = 0; j < M; j++) {
            const real moved = dot(OFFSETS_OF[k][j], m->solver.point, POINT);
            m->offsets[k][j] = OFFSETS_AT_REST[k][j] + moved;
        }
    }
    m->followed = all_finite(input, M) ? 0 : NAME_FOLLOWED;
#endif
}

#if NAME_MEMORY
/* Hold a plan for a state that has none. Returns whether one was found. */
bool NAME_find_plan(NAME_monitor *m)
{
    m->has_plan = solve(m, NULL);
    m->plan_age = 0;
    read_plan(m, m->plan);
    return m->has_plan && NAME_is_plan(m->state, m->plan);
}

/* Propose a plan that begins with the requested input, or else with the nearest that has one. */
void NAME_plan_for(NAME_monitor *m, const real *requested, real *nearest)
{
    const bool found = solve(m, requested);
    propose(m, nearest);
    if (!found) {
        memcpy(nearest, requested, M * sizeof(real));
    }
}
#endif
