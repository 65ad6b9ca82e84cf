/* DAQP at every step, behind the interface of an export, and with no monitor.
 *
 * This is the least that DAQP can be given to do: its own least-distance form, with rows of length
 * 1, its last active set, and only the bounds to update. program.h has the numbers.
 * With SHORTCUT, it is not even called while the unconstrained optimum is within the bounds.
 */
#include <string.h>

#include "NAME.h"
#include "api.h"
#include "program.h"

static DAQPWorkspace work;

void NAME_reset(NAME_monitor *m)
{
    static DAQPProblem problem = {.n = VARIABLES, .m = ROWS};
    (void)m;
    if (problem.A == NULL) {
        problem.A = G[0];
        problem.blower = LOWER;
        problem.bupper = UPPER;
        (void)setup_daqp(&problem, &work, NULL);
    }
    memset(work.sense, 0, ROWS * sizeof *work.sense);
    reset_daqp_workspace(&work);
}

int NAME_step(NAME_monitor *m, const NAME_real *state, const NAME_real *signal, NAME_real *input)
{
    (void)m;
    (void)signal;
    c_float x[NAME_STATES], *restrict lower = work.dlower, *restrict upper = work.dupper;
    for (int i = 0; i < NAME_STATES; i++) {
        x[i] = state[i] - OPERATING_STATE[i];
    }
    c_float shift[ROWS] = {0};
    for (int i = 0; i < NAME_STATES; i++) {
        for (int row = 0; row < ROWS; row++) {
            shift[row] += SHIFT[i][row] * x[i];
        }
    }
    for (int row = 0; row < ROWS; row++) {
        lower[row] = LOWER[row] - shift[row];
        upper[row] = UPPER[row] - shift[row];
    }
    bool solves = !SHORTCUT;
    for (int row = 0; !solves && row < ROWS; row++) {
        solves = lower[row] > 0 || upper[row] < 0;
    }
    work.reuse_ind = 0;
    const bool failed = solves && daqp_ldp(&work) < 0;
    for (int j = 0; j < NAME_INPUTS; j++) {
        c_float sum = OPERATING_INPUT[j];
        for (int i = 0; i < NAME_STATES; i++) {
            sum += DIRECT[j][i] * x[i];
        }
        for (int k = 0; solves && k < VARIABLES; k++) {
            sum += FIRST[j][k] * work.u[k];
        }
        input[j] = sum;
    }
    return failed ? NAME_LOST : 0;
}

/* It guards nothing. */
int NAME_filter_with_signal(NAME_monitor *m, const NAME_real *state, const NAME_real *signal,
                            const NAME_real *wish, NAME_real *input)
{
    (void)wish;
    return NAME_step(m, state, signal, input) | NAME_LOST;
}
