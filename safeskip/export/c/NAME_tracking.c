/* The set-point, and for an offset-free controller the estimate of a constant load.
 *
 * Both only move the steady state and input that the controller steers to, so safety does not rest
 * on them. A point here is a state followed by an input, as deviations divided by STEADY_SCALE.
 */
#include "NAME_internal.h"

enum { SIZE = NAME_ORDER + NAME_INPUTS };

/* Move a steady point along the directions that keep it steady, to the one nearest to `goal`.
 * Coordinates that are not given weigh very little. This is least squares by Gram-Schmidt. */
static void approach_goal(const real *goal, const bool *is_given, real *point)
{
    /* `weighted[k]` stays the weighted form of `moves[k]`, while the former are made orthogonal. */
    real weighted[DIRECTIONS][SIZE], moves[DIRECTIONS][SIZE], miss[SIZE];
    memcpy(moves, STEADY_DIRECTIONS, sizeof moves);
    for (int i = 0; i < SIZE; i++) {
        const real weight = i < NAME_STATES && is_given[i] ? 1 : FREE_WEIGHT;
        miss[i] = weight * (goal[i] - point[i]);
        for (int k = 0; k < DIRECTIONS; k++) {
            weighted[k][i] = weight * moves[k][i];
        }
    }
    for (int k = 0; k < DIRECTIONS; k++) {
        const real square = dot(weighted[k], weighted[k], SIZE);
        for (int later = k + 1; later < DIRECTIONS; later++) {
            const real part = dot(weighted[k], weighted[later], SIZE) / square;
            for (int i = 0; i < SIZE; i++) {
                weighted[later][i] -= part * weighted[k][i];
                moves[later][i] -= part * moves[k][i];
            }
        }
        const real along = dot(weighted[k], miss, SIZE) / square;
        for (int i = 0; i < SIZE; i++) {
            miss[i] -= along * weighted[k][i];
            point[i] += along * moves[k][i];
        }
    }
}

static void steer_to(NAME_monitor *m, const real *point)
{
    for (int i = 0; i < SIZE; i++) {
        m->shift[i] = STEADY_SCALE[i] * (point[i] - EXPORTED_POINT[i]);
    }
}

#if NAME_OFFSET_FREE
/* Steer to the steady point under the estimated load, at which the true state meets the goal. */
static void allow_for_load(NAME_monitor *m)
{
    real goal[SIZE], point[SIZE];
    bool is_given[NAME_STATES];
    memcpy(goal, m->is_steered ? m->goal : EXPORTED_GOAL, sizeof goal);
    for (int i = 0; i < NAME_STATES; i++) {
        is_given[i] = m->is_steered ? m->is_given[i] : EXPORTED_IS_GIVEN[i] != 0;
        if (is_given[i]) { /* The load biases z, if that is an estimate. */
            goal[i] -= dot(BIAS_PER_OUTPUT[i], m->output_error, NAME_MEASURED);
            goal[i] -= dot(BIAS_PER_LOAD[i], m->load, N);
        }
    }
    for (int i = 0; i < SIZE; i++) {
        point[i] = dot(POINT_PER_LOAD[i], m->load, N);
    }
    approach_goal(goal, is_given, point);
    steer_to(m, point);
}

/* Move an estimate by its error. One beyond the size of X is no load, and would last too long. */
static real averaged(real estimate, real error)
{
    return smaller(2, larger(-2, estimate + LOAD_RATE * error));
}

/* Update the estimate of the load by a step, whether or not the controller ran. */
void NAME_record_step(NAME_monitor *m, const real *measured, const real *input)
{
    memmove(m->recent + 1, m->recent, sizeof m->recent - sizeof m->recent[0]);
    m->recorded += m->recorded <= NAME_DELAY;
    real next[N];
    add_input(m->unforced, input, next);
    for (int i = 0; i < N; i++) {
        m->recent[0][i] = m->state[i] / STEADY_SCALE[i];
        m->load[i] = m->started ? averaged(m->load[i], m->recent[0][i] - m->predicted[i]) : 0;
        m->predicted[i] = next[i] / STEADY_SCALE[i] + m->load[i];
    }
    const bool is_estimate = NAME_NOISY + NAME_DELAY > 0;
    if (is_estimate && all_finite(measured, NAME_MEASURED) && m->recorded > NAME_DELAY) {
        for (int k = 0; k < NAME_MEASURED; k++) {
            const real error = (measured[k] - SENSOR_ORIGIN[k]) / SENSOR_SCALE[k] -
                               dot(SENSOR[k], m->recent[NAME_DELAY], N);
            m->output_error[k] = averaged(m->output_error[k], error - m->output_error[k]);
        }
    }
    allow_for_load(m);
}
#endif

void NAME_set_point(NAME_monitor *m, const real *target)
{
    real goal[SIZE] = {0}, point[SIZE];
    bool is_given[NAME_STATES];
    m->is_retargeted = true;
    m->is_steered = target != NULL;
    if (target == NULL) {
        memset(m->shift, 0, sizeof m->shift);
    } else {
        for (int i = 0; i < NAME_STATES; i++) {
            const real deviation = target[i] - OPERATING_STATE[i], limit = 2 * FARTHEST[i];
            is_given[i] = !isnan(target[i]);
            goal[i] = is_given[i] ? smaller(limit, larger(-limit, deviation)) / STEADY_SCALE[i] : 0;
        }
        memcpy(point, LOADED_POINT, sizeof point);
        approach_goal(goal, is_given, point);
        steer_to(m, point);
#if NAME_OFFSET_FREE
        memcpy(m->is_given, is_given, sizeof is_given);
        for (int i = 0; i < SIZE; i++) {
            m->goal[i] = i < NAME_STATES && is_given[i] ? goal[i] : point[i];
        }
#endif
    }
#if NAME_OFFSET_FREE
    allow_for_load(m);
#endif
}
