/* The Luenberger observer of a plant of which only outputs are measured.
 *
 * `safeskip verify` shows that its estimate stays within NOISE of the true state. So the estimator
 * of NAME_estimate.c treats that estimate as a noisy measurement of the whole state.
 */
#include "NAME_internal.h"

bool NAME_reset_at(NAME_monitor *m, const real *estimate, const real *error)
{
    NAME_reset(m);
    const bool is_given = all_finite(estimate, NAME_STATES);
    real roughness = is_given ? 0 : (real)INFINITY;
    for (int i = 0; is_given && i < NAME_STATES; i++) {
        m->observer[i] = estimate[i] - MEASURED_AT_REST[i];
        roughness += error == NULL ? 0 : ABS(error[i]) / START_ERROR[i];
    }
    const bool is_covered = roughness <= 1 && is_within_box(m->observer, FARTHEST);
    m->unsettled = is_covered ? 0 : SETTLING_STEPS + 1;
    return is_covered;
}

/* Correct the estimate by the outputs. Returns whether its error is known to be within NOISE.
 *
 * After outputs that are missing or cannot be explained, that takes SETTLING_STEPS good ones.
 */
bool NAME_observe_outputs(NAME_monitor *m, const real *outputs)
{
    bool explained = all_finite(outputs, NAME_MEASURED);
    if (explained) {
        real residual[NAME_MEASURED];
        for (int k = 0; k < NAME_MEASURED; k++) {
            residual[k] = (outputs[k] - OUTPUT_AT_REST[k]) - dot(OUTPUT[k], m->observer, N);
            explained = explained && ABS(residual[k]) <= OUTPUT_REACH[k];
        }
        for (int i = 0; i < N; i++) {
            m->observer[i] += dot(OBSERVER_GAIN[i], residual, NAME_MEASURED);
        }
    }
    explained = explained && is_within_box(m->observer, FARTHEST);
    for (int i = 0; i < N; i++) { /* A wild output must not spoil the steps to come. */
        m->observer[i] = smaller(FARTHEST[i], larger(-FARTHEST[i], m->observer[i]));
    }
    m->unsettled = explained ? m->unsettled - (m->unsettled > 0) : SETTLING_STEPS;
    return m->unsettled == 0;
}
