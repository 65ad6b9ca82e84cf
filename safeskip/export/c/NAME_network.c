/* A trained neural network with ReLU units, and the history of signals that it sees. */
#include "NAME_internal.h"

/* Add a signal to the history. A run's first signal also stands in for those before it. */
void NAME_remember(NAME_monitor *m, const real *signal)
{
    memmove(m->history + 1, m->history, sizeof m->history - sizeof m->history[0]);
    for (int age = 0; age < (m->has_history ? 1 : NAME_HISTORY); age++) {
        memcpy(m->history[age], signal, sizeof m->history[0]);
    }
    m->has_history = true;
}

/* Compute one hidden layer from `count` values. Weights are stored by input and added four
 * inputs at a time, so that an input of 0 can be left out. */
static void layer(const real (*weights)[UNITS], const real *bias, const real *values, int count,
                  real *restrict units)
{
    int used[FEATURES + UNITS + 1], used_count = 0;
    for (int i = 0; i < count; i++) {
        used[used_count] = i;
        used_count += ABS(values[i]) > 0;
    }
    memcpy(units, bias, UNITS * sizeof(real));
    for (int k = 0; k < used_count; k += 4) {
        const real *row[4];
        real value[4];
        for (int i = 0; i < 4; i++) {
            row[i] = weights[used[k + i < used_count ? k + i : k]];
            value[i] = k + i < used_count ? values[used[k + i]] : 0;
        }
        for (int unit = 0; unit < UNITS; unit++) {
            units[unit] += (value[0] * row[0][unit] + value[1] * row[1][unit]) +
                           (value[2] * row[2][unit] + value[3] * row[3][unit]);
        }
    }
    for (int unit = 0; unit < UNITS; unit++) {
        units[unit] = larger(0, units[unit]);
    }
}

/* Compute the OUTPUTS outputs from the FEATURES features. */
void NAME_network(const real *features, real *outputs)
{
    real units[2][UNITS];
    layer(FIRST_WEIGHTS, BIASES[0], features, FEATURES, units[0]);
#if DEPTH > 1
    for (int k = 1; k < DEPTH; k++) {
        layer(HIDDEN_WEIGHTS[k - 1], BIASES[k], units[(k - 1) % 2], UNITS, units[k % 2]);
    }
#endif
    for (int k = 0; k < OUTPUTS; k++) {
        outputs[k] = LAST_BIASES[k] + dot(LAST_WEIGHTS[k], units[(DEPTH - 1) % 2], UNITS);
    }
}
