/* The policy eco: take the allowed skip that best moves the input toward an aim.
 *
 * It sees the state, the last input, the front car's mean speeds and its unrest, which is its RMS
 * acceleration. Behind a steady car it aims for a linear law that matches that car's speed. As the
 * unrest grows, a network takes over.
 */
#include "NAME_internal.h"

enum { UNREST = FEATURES - 1 };

static void see(const NAME_monitor *m, real *seen)
{
    memcpy(seen, m->state, sizeof m->state);
    seen[N] = m->last_input[0];
    real sum = 0;
    for (int k = 0, age = 0; k < MEANS; k++) {
        for (; age < SPANS[k]; age++) {
            sum += m->history[age][0];
        }
        seen[N + 1 + k] = sum / (real)SPANS[k];
    }
    real squares = 0;
    for (int age = INTERVAL; age < NAME_HISTORY; age += INTERVAL) {
        const real change = m->history[age][0] - m->history[age - INTERVAL][0];
        squares += change * change;
    }
    seen[UNREST] = SQRT(UNREST_PER_SQUARE * squares);
}

static real aim(const real *seen)
{
    real learned;
    NAME_network(seen, &learned);
    learned += LAWS_AT_REST[1] + dot(LINEAR_LAWS[1], seen, FEATURES);
    const real matching = LAWS_AT_REST[0] + dot(LINEAR_LAWS[0], seen, FEATURES);
    const real square = seen[UNREST] * seen[UNREST];
    const real share = STEADY > 0 ? square / (square + STEADY * STEADY) : 1;
    return matching + share * (learned - matching);
}

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
    if (signal == NULL) {
        return -1;
    }
    NAME_remember(m, signal);
    real seen[FEATURES];
    see(m, seen);
    const real wish = WISH_OF_AIM * aim(seen) + WISH_OF_LAST * m->last_input[0];

    /* The skips are in rising order. List them by their distance from the wish. */
    int above = 0;
    while (above < WAYS && SKIP_INPUTS[above][0] < wish) {
        above++;
    }
    for (int rank = 0, below = above - 1; rank < WAYS; rank++) {
        const bool downward = above == WAYS || (below >= 0 && wish - SKIP_INPUTS[below][0] <=
                                                                  SKIP_INPUTS[above][0] - wish);
        ways[rank] = downward ? below-- : above++;
    }
    return WAYS;
}
