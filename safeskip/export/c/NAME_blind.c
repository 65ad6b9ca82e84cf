/* Steps with no measurement: a missed sample, and sleep.
 *
 * The estimate then follows the model, and the disturbances that go unseen add up. At the k-th
 * such step, they can move the next z by up to BLIND_SPREAD[k - 1] more than W allows. An input is
 * safe if it passes the usual check for all of that box. So z is in X_I whenever a measurement
 * comes, and the guarantee goes on from there.
 *
 * NAME_blind_steps counts the steps by trying the very inputs that those steps will apply. So these
 * inputs must depend on nothing that can change meanwhile, such as the set-point or the load.
 */
#include "NAME_internal.h"

#if BLIND_STEPS
enum { CORRECTIONS = 4 }; /* The feedback's input is moved onto at most this many rows in turn. */

/* The part of a monitor that changes with no measurement. A copy of it can look ahead. */
typedef struct {
    int missed;
    real expected[N], state[N], unforced[N];
#if NAME_DELAY
    real in_flight[NAME_DELAY][M];
#endif
#if NAME_MEMORY
    real plan[NAME_MEMORY], tail[NAME_MEMORY];
    bool has_plan, needs_tail;
#endif
} forecast;

/* Begin a step with no measurement. Returns false if the error of its z has no bound. */
static bool begin_sample(forecast *f)
{
    if (f->missed >= BLIND_STEPS || !is_within_box(f->expected, FARTHEST)) {
        return false;
    }
    f->missed++;
    memcpy(f->state, f->expected, sizeof f->state);
#if NAME_DELAY
    for (int age = 0; age < NAME_DELAY; age++) {
        advance(f->state, f->in_flight[age]);
    }
#endif
    times_A(f->state, f->unforced);
#if NAME_MEMORY
    if (f->has_plan) {
        NAME_tail_of(f->plan, f->tail);
    }
#endif
    return is_within_box(f->state, STATE_BOX);
}

/* Begin the monitor's next step in a forecast. Returns false if nothing can be proved of it. */
static bool begin_forecast(const NAME_monitor *m, forecast *f)
{
    memset(f, 0, sizeof *f);
    f->missed = m->missed;
    memcpy(f->expected, m->expected, sizeof f->expected);
#if NAME_DELAY
    memcpy(f->in_flight, m->in_flight, sizeof f->in_flight);
#endif
#if NAME_MEMORY
    memcpy(f->plan, m->plan, sizeof f->plan);
    f->has_plan = m->has_plan;
#endif
    const bool is_known = m->certified && !m->is_guessed && is_within_box(m->estimate, FARTHEST);
    return is_known && begin_sample(f);
}

/* End a step of a forecast under a safe input, as `take_sample` ends the monitor's. */
static void end_sample(forecast *f, const real *input)
{
#if NAME_DELAY
    advance(f->expected, f->in_flight[0]);
    memmove(f->in_flight, f->in_flight + 1, sizeof f->in_flight - sizeof f->in_flight[0]);
    memcpy(f->in_flight[NAME_DELAY - 1], input, sizeof f->in_flight[0]);
#else
    add_input(f->unforced, input, f->expected);
#endif
#if NAME_MEMORY
    memcpy(f->plan, f->tail, sizeof f->plan);
    f->has_plan = f->needs_tail;
#endif
}

/* Let the monitor take the step that a forecast has begun, under an input that is safe there. */
static void take_sample(NAME_monitor *m, const forecast *f, const real *checked, real *input)
{
    m->missed = f->missed;
    m->wait -= m->wait > 0;
    memcpy(m->estimate, f->expected, sizeof m->estimate);
    memcpy(m->state, f->state, sizeof m->state);
    memcpy(m->unforced, f->unforced, sizeof m->unforced);
#if NAME_MEMORY
    memcpy(m->tails[KEPT_TAIL], f->tail, sizeof f->tail);
    m->has_tail[NEW_TAIL] = false;
    m->has_tail[KEPT_TAIL] = f->needs_tail;
    m->certifying_tail = f->needs_tail ? (int)KEPT_TAIL : -1;
#endif
    NAME_apply(m, NULL, checked, input);
}

/* Return the largest excess of the next states over a row of the explicit X_I, and set `normal`
 * to the side that they exceed. The input is safe if it is not positive. */
static real worst_excess(const forecast *f, const real *next, real *normal)
{
    real worst = -(real)INFINITY;
    for (int row = 0; row < X_I_ROWS; row++) {
        const real value = dot(X_I[row], next, N);
        const real above = value - NEXT_UPPER[row], below = NEXT_LOWER[row] - value;
        const real excess = larger(above, below) + support(X_I[row], BLIND_SPREAD[f->missed - 1]);
        if (excess > worst) {
            worst = excess;
            for (int i = 0; i < N; i++) {
                normal[i] = above > below ? X_I[row][i] : -X_I[row][i];
            }
        }
    }
    return worst;
}

/* Return whether an input is safe at a step with no measurement. */
static bool is_safe(forecast *f, const real *input)
{
    for (int j = 0; j < M; j++) {
        if (!(U_LOWER[j] <= input[j] && input[j] <= U_UPPER[j])) {
            return false;
        }
    }
#if SIDES
    if (!NAME_is_within_sides(input, 0)) {
        return false;
    }
#endif
    real next[N], normal[N];
    add_input(f->unforced, input, next);
    const bool is_explicit = worst_excess(f, next, normal) <= 0;
#if NAME_MEMORY
    f->needs_tail = !is_explicit;
    return is_explicit ||
           (f->has_plan && NAME_is_next_plan(next, f->tail, BLIND_SPREAD[f->missed - 1]));
#else
    return is_explicit;
#endif
}

static void clip(real *input)
{
    for (int j = 0; j < M; j++) {
        input[j] = smaller(U_UPPER[j], larger(U_LOWER[j], input[j]));
    }
}

/* Move an input just past the row of the explicit X_I that it violates most. */
static void correct(const forecast *f, real *input)
{
    real next[N], normal[N] = {0}, slope[M] = {0};
    add_input(f->unforced, input, next);
    const real excess = worst_excess(f, next, normal);
    for (int j = 0; j < M; j++) {
        for (int i = 0; i < N; i++) {
            slope[j] += normal[i] * B[i][j] * INPUT_SCALE[j];
        }
    }
    const real square = dot(slope, slope, M);
    for (int j = 0; square > 0 && j < M; j++) {
        input[j] -= (excess + NEGLIGIBLE) / square * slope[j] * INPUT_SCALE[j];
    }
    clip(input);
}

/* Look for a safe input with no solver: that of linear feedback toward the set-point, that of the
 * held plan, or one near the feedback's. Returns whether one was found. */
static bool find_input(const NAME_monitor *m, forecast *f, real *input)
{
    for (int j = 0; j < M; j++) {
        input[j] = BLIND_AT_REST[j] + m->blind_shift[j];
        input[j] += dot(BLIND_GAIN[j], f->state, N);
    }
    clip(input);
    bool found = is_safe(f, input);
#if NAME_MEMORY
    if (!found && f->has_plan) {
        NAME_planned_input(f->state, f->plan, input);
        clip(input);
        found = is_safe(f, input);
    }
#endif
    for (int attempt = 0; !found && attempt < CORRECTIONS; attempt++) {
        correct(f, input);
        found = is_safe(f, input);
    }
    return found;
}

/* Take a step with no measurement, under the requested input if there is one and it is safe.
 * Returns false, and changes nothing, if no input is proved safe. */
bool NAME_blind_step(NAME_monitor *m, const real *requested, real *input, int *flags)
{
    forecast f;
    if (!begin_forecast(m, &f)) {
        return false;
    }
    if (requested != NULL && is_safe(&f, requested)) {
        take_sample(m, &f, requested, input);
        return true;
    }
    real found[M];
    if (!find_input(m, &f, found)) {
        return false;
    }
    *flags |= requested == NULL ? 0 : NAME_RESCUED;
    take_sample(m, &f, found, input);
    return true;
}

int NAME_blind_steps(const NAME_monitor *m)
{
    forecast f;
    real input[M];
    int steps = 0;
    for (bool begun = begin_forecast(m, &f); begun && find_input(m, &f, input); steps++) {
        end_sample(&f, input);
        begun = begin_sample(&f);
    }
    return steps;
}

int NAME_sleep(NAME_monitor *m, int limit, real *inputs)
{
    forecast f;
    int steps = 0;
    for (; steps < limit && begin_forecast(m, &f); steps++) {
        real skip[M];
        NAME_skip_input(m, 0, f.state, skip);
        if (!is_safe(&f, skip)) {
            break;
        }
        take_sample(m, &f, skip, inputs + steps * M);
    }
    return steps;
}

#else /* No step with no measurement can be proved safe for this plant. README.md says why. */

bool NAME_blind_step(NAME_monitor *m, const real *requested, real *input, int *flags)
{
    (void)m, (void)requested, (void)input, (void)flags;
    return false;
}

int NAME_blind_steps(const NAME_monitor *m)
{
    (void)m;
    return 0;
}

int NAME_sleep(NAME_monitor *m, int limit, real *inputs)
{
    (void)m, (void)limit, (void)inputs;
    return 0;
}
#endif
