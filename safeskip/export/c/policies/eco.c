/* The policy eco: take the allowed skip that best moves the input toward a target input.
 *
 * It sees the state, the last input, and the front car's mean speeds and RMS acceleration.
 * Behind a steady car, the target comes from a linear law that matches that car's speed. As the
 * RMS acceleration grows, a neural network takes over.
 */
#include "NAME_internal.h"

enum { RMS_ACCELERATION = FEATURES - 1 };

static void compute_features(const NAME_monitor *m, real *features)
{
    memcpy(features, m->state, sizeof m->state);
    features[N] = m->last_input[0];
    real sum = 0;
    for (int k = 0, age = 0; k < MEANS; k++) {
        for (; age < SPANS[k]; age++) {
            sum += m->history[age][0];
        }
        features[N + 1 + k] = sum / (real)SPANS[k];
    }
    real squares = 0;
    for (int age = INTERVAL; age < NAME_HISTORY; age += INTERVAL) {
        const real change = m->history[age][0] - m->history[age - INTERVAL][0];
        squares += change * change;
    }
    features[RMS_ACCELERATION] = SQRT(UNREST_PER_SQUARE * squares);
}

static real target_input(const real *features)
{
    real learned;
    NAME_network(features, &learned);
    learned += LAWS_AT_REST[1] + dot(LINEAR_LAWS[1], features, FEATURES);
    const real matching = LAWS_AT_REST[0] + dot(LINEAR_LAWS[0], features, FEATURES);
    const real square = features[RMS_ACCELERATION] * features[RMS_ACCELERATION];
    const real weight = STEADY > 0 ? square / (square + STEADY * STEADY) : 1;
    return matching + weight * (learned - matching);
}

#if STRING_STABLE
/* Limit the target input, so that the speed at which the car would settle stays within the range of
 * the front car's recent speeds. The range opens near a bound on the gap. */
static real within_speed_range(const NAME_monitor *m, real target)
{
    const real gap = m->state[0], front_speed = m->history[0][0];
    const real settling_speed = front_speed - m->state[1] + SETTLING_LAG * m->last_input[0];
    real slowest = front_speed, fastest = front_speed;
    for (int age = 1; age < NAME_HISTORY; age++) {
        slowest = smaller(slowest, m->history[age][0]);
        fastest = larger(fastest, m->history[age][0]);
    }
    const real noise = smaller(FRONT_SPEED_ERROR, (fastest - slowest) / 2);
    slowest += noise;
    fastest -= noise;
    /* The range is not narrowed if the front car has stood, since the car must then stop too. */
    const real narrowing =
        smaller(NARROWING * smaller(fastest - slowest, slowest), MAXIMUM_NARROWING);
    const real lowest = slowest + smaller(narrowing, OPENING * (gap - SHORTEST_GAP));
    const real highest = fastest - smaller(narrowing, OPENING * (LONGEST_GAP - gap));
    target = larger(target, RANGE_GAIN * (lowest - settling_speed));
    return smaller(target, RANGE_GAIN * (highest - settling_speed));
}
#endif

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
    if (signal == NULL) {
        return -1;
    }
    NAME_remember(m, signal);
    real features[FEATURES];
    compute_features(m, features);
    real target = target_input(features);
#if STRING_STABLE
    target = within_speed_range(m, target);
#endif
    const real requested = WISH_OF_AIM * target + WISH_OF_LAST * m->last_input[0];

    /* The skips are in rising order. List them by their distance from the requested input. */
    int above = 0;
    while (above < WAYS && SKIP_INPUTS[above][0] < requested) {
        above++;
    }
    for (int rank = 0, below = above - 1; rank < WAYS; rank++) {
        const bool downward =
            above == WAYS ||
            (below >= 0 && requested - SKIP_INPUTS[below][0] <= SKIP_INPUTS[above][0] - requested);
        ways[rank] = downward ? below-- : above++;
    }
    return WAYS;
}
