/* A dual active-set solver (after Goldfarb and Idnani, 1983), for squares and the 1-norm alike:
 *
 *     minimise CURVATURE |y|^2 / 2 + the sum over rows of PRICE * (the distance from its bounds)
 *
 * A constraint is a row with a high price, and a term of the 1-norm is a row with equal bounds.
 * Under the 1-norm, the curvature only breaks ties. Safety does not rest on any of this.
 *
 * If NAME_ITERATIONS_PER_STEP is defined, a solve pauses after that many iterations. Only the
 * bounds depend on the state, so at the next step it goes on from its active rows.
 */
#include "NAME_internal.h"

#ifndef NAME_MAX_ITERATIONS
#define NAME_MAX_ITERATIONS ITERATIONS
#endif
#ifndef NAME_ITERATIONS_PER_STEP
#define NAME_ITERATIONS_PER_STEP 0 /* This stands for no budget. */
#endif

enum { V = NAME_VARIABLES };
typedef struct NAME_solver solver;

/* A row whose multiplier must rise (sign 1) or fall (-1), until the row is at its bound. */
typedef struct {
    struct NAME_active range;
    real sign, excess;
} violation;

static const real *row_on_y(const solver *s, int row) { return PROGRAM[s->first + row] + N; }

static void add_multiple(real *restrict sum, real factor, const real *restrict vector)
{
    for (int i = 0; i < V; i++) {
        sum[i] += factor * vector[i];
    }
}

/* Find the row that is furthest from where its multiplier says it should be. Returns false if
 * every row is within its tolerance. Rows with more slack than `moved` are passed over. */
static bool scan(solver *s, int first_row, int end_row, real moved, violation *found)
{
    const real *y = s->point + N, length = SQRT(dot(y, y, V));
    found->excess = 0;
    for (int row = first_row; row < end_row; row++) {
        s->slack[row] -= moved; /* Rows have length 1, so none has moved further than y. */
        if (s->slack[row] > 0 || s->is_active[row]) {
            continue;
        }
        const real multiplier = s->multiplier[row], lower = s->lower[row], upper = s->upper[row];
        s->slack[row] = ABS(multiplier) > 0 ? 0 : smaller(upper, -lower) - length;
        if (s->slack[row] > 0) {
            continue;
        }
        const real value = dot(row_on_y(s, row), y, PROGRAM_END[s->first + row]);
        const real price = PRICE[s->first + row];
        const real above = multiplier < price ? value - (multiplier < 0 ? lower : upper) : 0;
        const real below = multiplier > -price ? (multiplier > 0 ? upper : lower) - value : 0;
        const real excess = larger(above, below);
        s->slack[row] = -excess;
        if (excess > PROGRAM_TOLERANCE[s->first + row] && excess > found->excess) {
            const bool rises = above > below, is_term = !(lower < upper);
            const bool at_upper = rises ? multiplier >= 0 : multiplier > 0;
            found->range.row = row;
            found->range.least = is_term || !at_upper ? -price : 0;
            found->range.most = is_term || at_upper ? price : 0;
            found->sign = rises ? 1 : -1;
            found->excess = excess;
        }
    }
    return found->excess > 0;
}

/* Find a violated row: first among those that were violated before, and only then among all. */
static bool find_violation(solver *s, int first_row, int end_row, violation *found)
{
    if (scan(s, first_row, end_row, 0, found)) {
        return true;
    }
    const real moved = s->moved;
    s->moved = 0;
    return moved > 0 && scan(s, first_row, end_row, moved, found);
}

/* Split a row into its parts along Q and the rest. Returns the square of the rest's length. */
static real split(const solver *s, int row, real *along, real *rest)
{
    real square = 1;
    memcpy(rest, row_on_y(s, row), V * sizeof(real));
    memset(along, 0, V * sizeof(real));
    for (int pass = 0; pass < 2; pass++) {
        for (int k = 0; k < s->count; k++) {
            const real part = dot(s->Q[k], rest, V);
            along[k] += part;
            add_multiple(rest, -part, s->Q[k]);
        }
        square = dot(rest, rest, V);
        if (4 * square > 1) { /* Otherwise much has cancelled: a second pass removes its error. */
            break;
        }
    }
    return s->count < V && square > 1000 * EPSILON * EPSILON ? square : 0;
}

static void rotate(real *first, real *second, real cosine, real sine)
{
    const real rotated = cosine * *first + sine * *second;
    *second = cosine * *second - sine * *first;
    *first = rotated;
}

/* Drop an active row. Givens rotations make R triangular again. */
static void drop(solver *s, int dropped)
{
    s->is_active[s->active[dropped].row] = false;
    s->count--;
    for (int k = dropped; k < s->count; k++) {
        s->active[k] = s->active[k + 1];
        memcpy(s->R[k], s->R[k + 1], sizeof s->R[k]);
    }
    for (int k = dropped; k < s->count; k++) {
        const real length = SQRT(dot(s->R[k] + k, s->R[k] + k, 2));
        const real cosine = s->R[k][k] / length, sine = s->R[k][k + 1] / length;
        for (int later = k; later < s->count; later++) {
            rotate(&s->R[later][k], &s->R[later][k + 1], cosine, sine);
        }
        for (int i = 0; i < V; i++) {
            rotate(&s->Q[k][i], &s->Q[k + 1][i], cosine, sine);
        }
    }
}

/* Turn a vector's parts along Q into its parts along the active rows. */
static void along_active_rows(const solver *s, real *parts)
{
    for (int k = s->count - 1; k >= 0; k--) {
        parts[k] /= s->R[k][k];
        for (int j = 0; j < k; j++) {
            parts[j] -= parts[k] * s->R[k][j];
        }
    }
}

/* Move a violated row's multiplier, with the active rows held at their bounds. Returns true once
 * the row is at its bound or has paid its price, and false if an active row had to be dropped. */
static bool step(solver *s, violation *v)
{
    const int row = v->range.row;
    real along[V], rest[V], rates[V];
    const real square = split(s, row, along, rest);
    memcpy(rates, along, sizeof rates);
    along_active_rows(s, rates);

    /* The first multiplier to reach an end of its range ends the step: -1 is the row's own. */
    real end = v->sign > 0 ? v->range.most : v->range.least;
    real length = v->sign * (end - s->multiplier[row]);
    int blocking = -1;
    for (int k = 0; k < s->count; k++) {
        const real rate = -v->sign * rates[k];
        const real bound = rate > 0 ? s->active[k].most : s->active[k].least;
        const real allowed_length = larger(0, (bound - s->multiplier[s->active[k].row]) / rate);
        if (ABS(rate) > 30 * EPSILON && allowed_length < length) {
            length = allowed_length;
            end = bound;
            blocking = k;
        }
    }
    const bool arrives = square > 0 && CURVATURE * v->excess <= length * square;
    length = arrives ? CURVATURE * v->excess / square : length;

    s->multiplier[row] += v->sign * length;
    for (int k = 0; k < s->count; k++) {
        s->multiplier[s->active[k].row] -= v->sign * length * rates[k];
    }
    if (square > 0) {
        add_multiple(s->point + N, -v->sign * length / CURVATURE, rest);
        v->excess -= length / CURVATURE * square;
        s->moved += ABS(length) / CURVATURE * SQRT(square);
    }
    if (arrives) {
        along[s->count] = SQRT(square);
        memcpy(s->R[s->count], along, sizeof along);
        memset(s->Q[s->count], 0, sizeof rest);
        add_multiple(s->Q[s->count], 1 / along[s->count], rest);
        s->active[s->count++] = v->range;
        s->is_active[row] = true;
        return true;
    }
    s->multiplier[blocking < 0 ? row : s->active[blocking].row] = end;
    if (blocking >= 0) {
        drop(s, blocking);
    }
    return blocking < 0;
}

/* Put the active rows on their bounds by the shortest move of the point, and store that move's
 * parts along Q. */
static void project(solver *s, real *parts)
{
    for (int k = 0; k < s->count; k++) {
        const int row = s->active[k].row;
        const real bound = s->active[k].most > 0 ? s->upper[row] : s->lower[row];
        parts[k] = (bound - dot(row_on_y(s, row), s->point + N, V)) / s->R[k][k];
        add_multiple(s->point + N, parts[k], s->Q[k]);
    }
}

/* Carry the active rows over to new bounds, and drop those whose multipliers leave their range. */
static void carry_over(solver *s)
{
    for (bool has_dropped = true; has_dropped;) { /* Each pass but the last drops a row. */
        real parts[V];
        project(s, parts);
        along_active_rows(s, parts);
        has_dropped = false;
        for (int k = s->count - 1; k >= 0; k--) {
            const struct NAME_active active = s->active[k];
            const real needed = s->multiplier[active.row] - CURVATURE * parts[k];
            const real allowed = smaller(active.most, larger(active.least, needed));
            s->multiplier[active.row] = allowed;
            if (ABS(needed - allowed) > 0) {
                const real *row = row_on_y(s, active.row);
                add_multiple(s->point + N, (needed - allowed) / CURVATURE, row);
                drop(s, k);
                has_dropped = true;
            }
        }
    }
}

/* Solve with these rows, between `lower` and `upper`. Returns false at the cap on iterations, and
 * if the solve is paused. */
bool NAME_solve(solver *s, int first_row, int end_row)
{
    const bool has_budget = NAME_ITERATIONS_PER_STEP > 0 && s->may_pause;
    if (has_budget && s->is_paused && all_finite(s->point + N, V)) {
        carry_over(s);
    } else {
        memset(s->point + N, 0, V * sizeof(real));
        memset(s->multiplier, 0, sizeof s->multiplier);
        memset(s->is_active, 0, sizeof s->is_active);
        s->count = s->iterations = 0;
    }
    memset(s->slack, 0, sizeof s->slack);
    s->moved = 0;
    s->is_paused = false;

    const int pause_at = s->iterations + (NAME_ITERATIONS_PER_STEP);
    violation v = {{0, 0, 0}, 0, 0};
    for (bool is_settled = true; s->iterations < NAME_MAX_ITERATIONS; s->iterations++) {
        if (is_settled && !find_violation(s, first_row, end_row, &v)) {
            real parts[V];
            project(s, parts); /* Rounding lets the active rows drift. */
            return true;
        }
        if (has_budget && s->iterations == pause_at) {
            s->is_paused = true;
            return false;
        }
        is_settled = step(s, &v);
    }
    return false;
}
