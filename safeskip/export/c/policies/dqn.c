/* The policy dqn: take the allowed action with the highest score. The controller's is the last. */
#include "NAME_internal.h"

int NAME_policy(NAME_monitor *m, const real *signal, int *ways)
{
#if SEES_DISTURBANCE
    real disturbance[NAME_SIGNALS];
    signal = signal == NULL ? last_disturbance(m, disturbance) : signal;
#endif
    if (signal == NULL) {
        return -1;
    }
    NAME_remember(m, signal);

    real features[FEATURES], scores[OUTPUTS];
    memcpy(features, m->state, sizeof m->state);
    memcpy(features + N, m->last_input, sizeof m->last_input);
    memcpy(features + N + M, m->history, sizeof m->history);
    NAME_network(features, scores);

    int count = 0;
    for (int way = 0; way < WAYS; way++) {
        if (scores[way] >= scores[WAYS]) {
            int place = count++;
            for (; place > 0 && scores[ways[place - 1]] < scores[way]; place--) {
                ways[place] = ways[place - 1];
            }
            ways[place] = way;
        }
    }
    return count;
}
