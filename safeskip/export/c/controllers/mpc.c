/* The robust MPC, solved at run time. Its rows and its plan are linear in (z, y), for the solver's
 * variables y, and in the coordinates of the set-point's shift.
 *
 * The tables hold one program, or two in a row: the paper's, and then that for a set-point. The
 * first PINNING rows give the first input, and serve to look for a plan that begins with a
 * requested input. The rows from OPEN_ROWS on bind only the present state and input, so that search
 * leaves them out.
 */
#include "NAME_internal.h"

enum { POINT = NAME_ORDER + NAME_VARIABLES };

/* The program that is solved, and the coordinates of the shift, which only the last one takes. */
typedef struct {
    int index;
    bool is_shifted;
    real shift[SHIFTS];
} problem;

static problem problem_of(const NAME_monitor *m, bool is_pinned)
{
    problem p;
    p.is_shifted = !is_pinned && (m->is_steered || NAME_OFFSET_FREE);
    p.index = p.is_shifted ? PROGRAMS - 1 : 0;
    for (int k = 0; k < SHIFTS; k++) {
        p.shift[k] = p.is_shifted ? dot(SHIFT_OF[k], m->shift, NAME_ORDER + NAME_INPUTS) : 0;
    }
    return p;
}

/* Return what the shift adds to a quantity that has this row in one of the tables ..._PER_SHIFT. */
static real shifted(const problem *p, const real *per_shift)
{
    return p->is_shifted ? dot(per_shift, p->shift, SHIFTS) : 0;
}

/* Solve at the present state, with the first input pinned to `requested` unless that is NULL.
 * Returns whether the solver finished with a finite answer. */
static bool solve(NAME_monitor *m, const problem *p, const real *requested, bool may_pause)
{
    struct NAME_solver *s = &m->solver;
    const int first = p->index * NAME_PROGRAM_ROWS;
    s->is_paused = s->is_paused && first == s->first; /* Another program begins anew. */
    s->first = first;
    s->may_pause = may_pause;
    real state[N]; /* A copy cannot alias the bounds, and so stays in registers. */
    memcpy(state, m->state, sizeof state);
    memcpy(s->point, state, sizeof state);
    for (int row = 0; row < NAME_PROGRAM_ROWS; row++) {
        const real known = dot(PROGRAM[first + row], state, N) + shifted(p, ROW_PER_SHIFT[row]);
        s->lower[row] = PROGRAM_LOWER[first + row] - known;
        s->upper[row] = PROGRAM_UPPER[first + row] - known;
    }
#if PINNING
    for (int j = 0; requested != NULL && j < M; j++) {
        const real clipped = smaller(U_UPPER[j], larger(m->lowest[j], requested[j]));
        s->lower[j] = s->upper[j] += PINNING_SCALE[j] * (clipped - OPERATING_INPUT[j]);
    }
#endif
    m->solved = requested == NULL;
    const bool has_finished =
        requested == NULL ? NAME_solve(s, PINNING, NAME_PROGRAM_ROWS) : NAME_solve(s, 0, OPEN_ROWS);
    if (!has_finished && !s->is_paused) {
        s->point[0] = (real)NAN;
    }
    return has_finished && all_finite(s->point, POINT);
}

static void read_input(const NAME_monitor *m, const problem *p, real *input)
{
    for (int j = 0; j < M; j++) {
        const int row = p->index * M + j;
        input[j] = CONTROL_AT_REST[row] + dot(CONTROL_OF[row], m->solver.point, POINT);
        input[j] += shifted(p, CONTROL_PER_SHIFT[j]);
    }
}

#if NAME_MEMORY
static void read_plan(const NAME_monitor *m, const problem *p, real *plan)
{
    for (int i = 0; i < NAME_MEMORY; i++) {
        const int row = p->index * NAME_MEMORY + i;
        plan[i] = PLAN_AT_REST[row] + dot(PLAN_OF[row], m->solver.point, PLAN_OF_END[row]);
        plan[i] += shifted(p, PLAN_PER_SHIFT[i]);
    }
}

/* Give the solver's plan to the check, as evidence for its first input. */
static void propose(NAME_monitor *m, const problem *p)
{
    real plan[NAME_MEMORY];
    read_plan(m, p, plan);
    NAME_propose_plan(m, plan);
}
#endif

#if NAME_FOLLOWED
static void read_offsets(NAME_monitor *m, const problem *p)
{
    for (int k = 0; k < NAME_FOLLOWED; k++) {
        const int row = p->index * NAME_FOLLOWED + k;
        for (int j = 0; j < M; j++) {
            const real moved = dot(OFFSETS_OF[row][j], m->solver.point, OFFSETS_END[row][j]);
            m->offsets[k][j] = OFFSETS_AT_REST[row][j] + moved;
            m->offsets[k][j] += shifted(p, OFFSETS_PER_SHIFT[k][j]);
        }
    }
}
#endif

/* Choose an input while the solve is paused. NaN lets the monitor follow the plan that it holds.
 * With no such plan, the best guess is the unfinished solve's input. */
static void bridge(const NAME_monitor *m, real *input)
{
    for (int j = 0; j < M; j++) {
        input[j] = smaller(U_UPPER[j], larger(m->lowest[j], input[j]));
    }
#if NAME_MEMORY
    input[0] = m->has_plan ? (real)NAN : input[0];
#endif
}

void NAME_control(NAME_monitor *m, real *input)
{
#ifdef TREE_DEPTH
    if (!m->is_steered) {
        m->solver.is_paused = false;
        NAME_explicit_law(m, input);
        return;
    }
#endif
    const problem p = problem_of(m, false);
    const bool was_solved = m->solved; /* NAME_find_plan has solved, and holds the plan. */
    if (!was_solved) { /* Outside X_I there is no safe input to wait on, so there is no pause. */
        (void)solve(m, &p, NULL, m->certified);
    }
    read_input(m, &p, input);
    if (m->solver.is_paused) {
        bridge(m, input);
        return;
    }
#if NAME_MEMORY
    if (was_solved) {
        NAME_propose_plan(m, m->plan);
    } else {
        propose(m, &p);
    }
#endif
#if NAME_FOLLOWED
    read_offsets(m, &p);
    m->followed = all_finite(input, M) ? 0 : NAME_FOLLOWED;
#endif
}

#if NAME_MEMORY
/* Hold a plan for a state that has none. Returns whether one was found. Nothing is safe without
 * it, so this solve is not paused. */
bool NAME_find_plan(NAME_monitor *m)
{
    const struct NAME_solver *s = &m->solver;
    const problem p = problem_of(m, false);
    bool found = solve(m, &p, NULL, false);
    for (int row = FIRST_CONSTRAINT[p.index]; found && row < NAME_PROGRAM_ROWS; row++) {
        found = ABS(s->multiplier[row]) < PRICE[s->first + row]; /* A violated row pays. */
    }
    m->has_plan = found;
    m->plan_age = 0;
    read_plan(m, &p, m->plan);
    return found;
}

/* Propose a plan that begins with the requested input, or else with the nearest that has one. */
void NAME_plan_for(NAME_monitor *m, const real *requested, real *nearest)
{
    const problem p = problem_of(m, true);
    const bool found = solve(m, &p, requested, false);
    read_input(m, &p, nearest);
    propose(m, &p);
    if (!found) {
        memcpy(nearest, requested, M * sizeof(real));
    }
}
#endif
