/* The way back into X_I from a state at which no input is safe. It is a best effort with no proof.
 *
 * A few feedback laws are simulated on the undisturbed model, each with its input clipped, and the
 * best is followed for one step. A law's score adds up the state's distance from the operating
 * state and, at a far higher price, its excess over X.
 */
#include "NAME_internal.h"

/* Replace the last input by a law's input at this state, as far as the actuator can follow it. */
static void follow_law(int law, const real *state, real *input)
{
    for (int j = 0; j < M; j++) {
        const real pull = dot(RECOVERY_PULLS[law][j], state, N), limit = RECOVERY_LIMITS[law][j];
        real requested = OPERATING_INPUT[j] + dot(RECOVERY_GAINS[law][j], state, N);
        requested += smaller(limit, larger(-limit, pull));
#if NAME_ORDER > NAME_STATES
        requested = smaller(input[j] + RATE[j], larger(input[j] - RATE[j], requested));
#endif
        input[j] = smaller(U_UPPER[j], larger(U_LOWER[j], requested));
    }
}

/* Return the score of a law that begins with this input, or stop early once it exceeds `limit`. */
static real score_of(int law, const real *start, const real *first_input, real limit)
{
    real state[N], input[M], score = 0;
    memcpy(state, start, sizeof state);
    memcpy(input, first_input, sizeof input);
    for (int step = 0; step < RECOVERY_STEPS && score < limit; step++) {
        advance(state, input);
        real distance = 0, excess = 0;
        for (int i = 0; i < N; i++) {
            const real diverged = 1000000 * STEADY_SCALE[i]; /* Nothing may overflow. */
            state[i] = smaller(diverged, larger(-diverged, state[i]));
            distance = larger(distance, i < NAME_STATES ? ABS(state[i]) / STEADY_SCALE[i] : 0);
        }
        for (int row = 0; row < RECOVERY_ROWS; row++) {
            excess += larger(0, dot(RECOVERY_X[row], state, N) - RECOVERY_X_UPPER[row]);
        }
        score += distance + RECOVERY_PRICE * excess;
        follow_law(law, state, input);
    }
    return score;
}

void NAME_recover(const NAME_monitor *m, real *input)
{
    real best = (real)INFINITY;
    for (int law = 0; law < RECOVERIES; law++) {
        real first[M];
        memcpy(first, m->last_input, sizeof first);
        follow_law(law, m->state, first);
        for (int j = 0; j < M; j++) {
            first[j] = larger(m->lowest[j], first[j]);
        }
        const real score = score_of(law, m->state, first, best);
        if (law == 0 || score < best) {
            best = score;
            memcpy(input, first, sizeof first);
        }
    }
}
