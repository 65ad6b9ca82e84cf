/* The check: does this input, at this state, stay in X_I for every disturbance?
 *
 * A row of X_I has two sides. NEXT_LOWER and NEXT_UPPER are its bounds, drawn in by the worst
 * disturbance and by all that rounding can do. `safeskip verify` proves that of these numbers.
 */
#include "NAME_internal.h"

/* A large plant's X_I also holds every state that has a plan. */
bool NAME_in_listed_set(const real *state)
{
    for (int row = 0; row < X_I_ROWS; row++) {
        const real value = dot(X_I[row], state, N);
        if (!(X_I_LOWER[row] <= value && value <= X_I_UPPER[row])) {
            return false;
        }
    }
    return true;
}

/* By how much the undisturbed next state passes the upper side of a row, and the lower. */
static inline void excesses(const NAME_monitor *m, const real *next, int row, real *above,
                            real *below)
{
    const real value = dot(X_I[row], next, N);
    *above = value - NEXT_UPPER[row];
    *below = NEXT_LOWER[row] - value;
#if NAME_CAR
    for (int i = 0; m->can_stop && i < N; i++) {
        *above -= larger(0, -X_I[row][i]) * m->spared[i];
        *below -= larger(0, X_I[row][i]) * m->spared[i];
    }
#else
    (void)m;
#endif
}

#if SIDES
/* By how much an input passes a slanted side of U. */
static real beyond_side(const real *input, int side)
{
    real sum = 0;
    for (int j = 0; j < M; j++) {
        sum += SIDE[side][j] * (input[j] - OPERATING_INPUT[j]);
    }
    return sum - SIDE_UPPER[side];
}

bool NAME_is_within_sides(const real *input, real slack)
{
    bool within = true;
    for (int side = 0; side < SIDES; side++) {
        within = within && beyond_side(input, side) <= SIDE_ROUNDING + slack;
    }
    return within;
}
#endif

/* The square of a state's distance from the operating point, as CLEAR_WITHIN measures it. */
static real squared_distance(const real *state)
{
    real shares[N];
    for (int i = 0; i < N; i++) {
        shares[i] = DISTANCE_WEIGHT[i] * state[i];
    }
    return dot(shares, shares, N);
}

/* With no slack, true is a proof. A slack, as a share of X and U, tells a near miss. */
bool NAME_is_safe(NAME_monitor *m, const real *input, real slack)
{
    for (int j = 0; j < M; j++) {
        const real spare = slack * INPUT_SCALE[j];
        if (!(m->lowest[j] - spare <= input[j] && input[j] <= U_UPPER[j] + spare)) {
            return false;
        }
    }
#if SIDES
    if (!NAME_is_within_sides(input, slack)) {
        return false;
    }
#endif
    real next[N];
    add_input(m->unforced, input, next);
    const real distance = squared_distance(next);
    for (int row = 0; row < X_I_ROWS && !(distance < CLEAR_WITHIN[row]); row++) {
        real above, below;
        excesses(m, next, row, &above, &below);
        if (!(above <= slack && below <= slack)) {
#if NAME_MEMORY
            return NAME_leads_to_plan(m, next, slack);
#else
            return false;
#endif
        }
    }
#if NAME_MEMORY
    m->proof = -1;
#endif
    return true;
}

#if SEARCHES
/* The most by which an input misses what a search aims for, and that row's slope in each input. */
real NAME_worst_row(const NAME_monitor *m, const real *input, real *slope)
{
    real next[N], worst = -(real)INFINITY, sign = 0;
    int found = 0;
    add_input(m->unforced, input, next);
    for (int row = 0; row < X_I_ROWS; row++) {
        real above, below;
        excesses(m, next, row, &above, &below);
        if (larger(above, below) > worst) {
            worst = larger(above, below);
            sign = above >= below ? 1 : -1;
            found = row;
        }
    }
    for (int j = 0; j < M; j++) {
        slope[j] = 0;
        for (int i = 0; i < N; i++) {
            slope[j] += sign * X_I[found][i] * B[i][j];
        }
    }
    worst += SEARCH_ROOM;
#if SIDES
    for (int side = 0; side < SIDES; side++) {
        if (beyond_side(input, side) > SIDE_ROUNDING) {
            memcpy(slope, SIDE[side], sizeof SIDE[side]);
            return beyond_side(input, side);
        }
    }
#endif
    return worst;
}
#endif
