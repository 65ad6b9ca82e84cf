/* The search for a safe input where the certificate has no gain, by Fourier-Motzkin elimination
 * on demand.
 *
 * Each input has an interval, given the inputs before it. A trial that fails gives a cut: a row
 * that the trial violates and the certified input meets. The cut removes at least half of the
 * last input's interval. Once that is empty, its two cuts add up to a cut on the inputs before
 * it. So there are at most HALVINGS to the power M trials, and in practice a few for each input.
 */
#include "NAME_internal.h"

/* A cut is the inequality slope . deviation <= rhs, on the deviation from the operating input. */
typedef struct {
    real slope[M], rhs;
} cut;

typedef struct {
    real lower, upper;
    cut below, above; /* the cuts that give those ends */
    int trials;
} interval;

/* Reset input j's interval to its bounds in U. */
static void open_interval(const NAME_monitor *m, int j, interval *range)
{
    memset(range, 0, sizeof *range);
    range->lower = m->lowest[j] - OPERATING_INPUT[j];
    range->upper = U_UPPER[j] - OPERATING_INPUT[j];
    range->below.slope[j] = -1 / INPUT_SCALE[j];
    range->below.rhs = -range->lower / INPUT_SCALE[j];
    range->above.slope[j] = 1 / INPUT_SCALE[j];
    range->above.rhs = range->upper / INPUT_SCALE[j];
}

/* Apply a cut on the inputs up to j. Returns true if that leaves input j more to try. Otherwise
 * the cut becomes one on the inputs before j. */
static bool narrow(interval *range, int j, const real *deviation, cut *c)
{
    if (!(ABS(c->slope[j]) > 0)) {
        return false;
    }
    real rhs = c->rhs;
    for (int i = 0; i < M; i++) {
        rhs -= i < j ? c->slope[i] * deviation[i] : 0;
    }
    const real end = rhs / c->slope[j];
    if (c->slope[j] > 0 && end < range->upper) {
        range->upper = end;
        range->above = *c;
    } else if (c->slope[j] < 0 && end > range->lower) {
        range->lower = end;
        range->below = *c;
    }
    if (range->lower <= range->upper && ++range->trials < HALVINGS) {
        return true;
    }
    const real rise = range->above.slope[j], fall = -range->below.slope[j];
    const real weight_above = fall / (rise + fall), weight_below = rise / (rise + fall);
    for (int i = 0; i < M; i++) {
        c->slope[i] = weight_above * range->above.slope[i] + weight_below * range->below.slope[i];
    }
    c->rhs = weight_above * range->above.rhs + weight_below * range->below.rhs;
    return false;
}

/* Search from `start`, which is within U's bounds. Returns whether a safe input was found. */
bool NAME_search(NAME_monitor *m, const real *start, real *input)
{
    interval ranges[M];
    int settled = 0; /* The inputs before this one keep their intervals. */
    for (long trial = 0; trial < MAX_TRIALS; trial++) {
        real deviation[M];
        for (int j = 0; j < M; j++) {
            if (j >= settled) {
                open_interval(m, j, &ranges[j]);
                input[j] = start[j];
            }
            deviation[j] = input[j] - OPERATING_INPUT[j];
        }
        if (NAME_is_safe(m, input, 0)) {
            return true;
        }
        cut c;
        const real excess = NAME_worst_row(m, input, c.slope);
        c.rhs = dot(c.slope, deviation, M) - excess;
        int j = M - 1;
        while (j >= 0 && !narrow(&ranges[j], j, deviation, &c)) {
            j--;
        }
        if (j < 0) {
            return false;
        }
        const real middle = OPERATING_INPUT[j] + (ranges[j].lower + ranges[j].upper) / 2;
        input[j] = smaller(U_UPPER[j], larger(m->lowest[j], middle));
        settled = j + 1;
    }
    return false;
}
