/* The check: does this input keep the next state in X_I for every disturbance?
 *
 * A row of X_I has two sides. NEXT_LOWER and NEXT_UPPER are its bounds, tightened by the worst
 * disturbance and by the largest rounding error. `safeskip verify` checks that they are.
 */
#include "NAME_internal.h"

/* Return whether a state is in the explicit X_I, which is given by its facets. A large plant's
 * X_I also holds every state that has a plan. */
bool NAME_in_explicit_set(const real *state)
{
    for (int row = 0; row < X_I_ROWS; row++) {
        const real value = dot(X_I[row], state, N);
        if (!(X_I_LOWER[row] <= value && value <= X_I_UPPER[row])) {
            return false;
        }
    }
    return true;
}

#if NAME_MEMORY
/* Return whether a state is in X, and near enough for the bounds on rounding to hold. */
bool NAME_is_in_X(const real *state)
{
    bool inside = is_within_box(state, STATE_BOX);
    for (int row = 0; inside && row < X_ROWS; row++) {
        inside = dot(X[row], state, N) <= X_UPPER[row];
    }
    return inside;
}
#endif

/* Compute by how much the undisturbed next state exceeds a row's upper and lower bound. */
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
/* Return by how much an input violates a slanted side of U. */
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

/* Return a state's squared distance from the operating point, as CLEAR_WITHIN measures it. */
static real squared_distance(const real *state)
{
    real scaled[N];
    for (int i = 0; i < N; i++) {
        scaled[i] = DISTANCE_WEIGHT[i] * state[i];
    }
    return dot(scaled, scaled, N);
}

/* Return whether an input passes the check. With a slack of 0, an input that passes is proved
 * safe. A positive slack, as a fraction of X and U, serves only to recognise a near miss. */
bool NAME_is_safe(NAME_monitor *m, const real *input, real slack)
{
    for (int j = 0; j < M; j++) {
        const real tolerance = slack * INPUT_SCALE[j];
        if (!(m->lowest[j] - tolerance <= input[j] && input[j] <= U_UPPER[j] + tolerance)) {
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
    m->certifying_tail = -1;
#endif
    return true;
}

#if SEARCHES
/* Return an input's largest violation of the search's constraints, and set `slope` to the
 * gradient of that row in the inputs. */
real NAME_worst_row(const NAME_monitor *m, const real *input, real *slope)
{
    real next[N], worst = -(real)INFINITY, sign = 0;
    int worst_row = 0;
    add_input(m->unforced, input, next);
    for (int row = 0; row < X_I_ROWS; row++) {
        real above, below;
        excesses(m, next, row, &above, &below);
        if (larger(above, below) > worst) {
            worst = larger(above, below);
            sign = above >= below ? 1 : -1;
            worst_row = row;
        }
    }
    for (int j = 0; j < M; j++) {
        slope[j] = 0;
        for (int i = 0; i < N; i++) {
            slope[j] += sign * X_I[worst_row][i] * B[i][j];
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
