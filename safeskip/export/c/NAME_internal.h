/* The declarations that the monitor's files share. Every loop in those files runs to a constant
 * of NAME_sizes.h or NAME_numbers.h, or to an argument that such a constant bounds. */
#ifndef NAME_INTERNAL_H
#define NAME_INTERNAL_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#include "NAME.h"

/* The proof is for IEEE 754 arithmetic that rounds to nearest, in which NaN fails every test. */
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) ||     \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) || defined(_M_FP_FAST)
#error "-ffast-math, -Ofast, -ffinite-math-only and -funsafe-math-optimizations void the proof"
#endif
#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16
#error "excess precision, as with -mfpmath=387, voids the proof"
#endif
#if FLT_RADIX != 2 || FLT_MANT_DIG != 24 || (NAME_DIGITS == 53 && DBL_MANT_DIG != 53)
#error "the proof needs IEEE 754 numbers: if double has 32 bits here, export with --float32"
#endif
typedef char single_precision_constants_void_the_proof[sizeof 0.1 == sizeof(double) ? 1 : -1];

/* The sources are C++ too, and keep C's linkage there so that the two languages can be mixed. */
#ifdef __cplusplus
#ifndef restrict
#define restrict __restrict
#endif
extern "C" {
#endif

typedef NAME_real real;
enum { N = NAME_ORDER, M = NAME_INPUTS };

#include "NAME_numbers.h"

#if NAME_DIGITS == 24
#define ABS fabsf
#define SQRT sqrtf
#define EPSILON FLT_EPSILON
#else
#define ABS fabs
#define SQRT sqrt
#define EPSILON DBL_EPSILON
#endif

/* Return the dot product. Four partial sums keep a processor's pipeline full, and the proof
 * holds for any order of summation. */
static inline real dot(const real *a, const real *b, int count)
{
    real first = 0, second = 0, third = 0, fourth = 0;
    const int whole = count & ~3;
    for (int i = 0; i < whole; i += 4) {
        first += a[i] * b[i];
        second += a[i + 1] * b[i + 1];
        third += a[i + 2] * b[i + 2];
        fourth += a[i + 3] * b[i + 3];
    }
    real sum = whole ? (first + third) + (second + fourth) : 0;
    for (int i = whole; i < count; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

/* Return the maximum and the minimum. Both return `a` if `b` is NaN. */
static inline real larger(real a, real b) { return b > a ? b : a; }
static inline real smaller(real a, real b) { return b < a ? b : a; }

/* Return whether the array is not NULL and all its values are finite. */
static inline bool all_finite(const real *values, int count)
{
    bool finite = values != NULL;
    for (int i = 0; finite && i < count; i++) {
        finite = isfinite(values[i]);
    }
    return finite;
}

/* Return whether each coordinate of a deviation is within its bound in magnitude. */
static inline bool is_within_box(const real *deviation, const real *box)
{
    bool within = true;
    for (int i = 0; within && i < N; i++) {
        within = ABS(deviation[i]) <= box[i];
    }
    return within;
}

/* Return the largest value of a row on a box around 0, which is given by its half-widths. */
static inline real support(const real *row, const real *box)
{
    real sum = 0;
    for (int i = 0; i < N; i++) {
        sum += ABS(row[i]) * box[i];
    }
    return sum;
}

/* Return what the set-point's shift adds to input j of a feedback law with this row of its gain. */
static inline real shift_of(const NAME_monitor *m, int j, const real *gain)
{
    return m->shift[N + j] - dot(gain, m->shift, N);
}

/* unforced = A state */
static inline void times_A(const real *state, real *unforced)
{
    for (int i = 0; i < N; i++) {
        unforced[i] = dot(A[i], state, N);
    }
}

/* next = unforced + B (input - operating input) */
static inline void add_input(const real *unforced, const real *input, real *next)
{
    real deviation[M];
    for (int j = 0; j < M; j++) {
        deviation[j] = input[j] - OPERATING_INPUT[j];
    }
    for (int i = 0; i < N; i++) {
        next[i] = unforced[i] + dot(B[i], deviation, M);
    }
}

/* Advance a state by one step, with no disturbance. */
static inline void advance(real *state, const real *input)
{
    real unforced[N];
    times_A(state, unforced);
    add_input(unforced, input, state);
}

/* For a policy: list all skips in their own order, and return their number. A `way` is the index
 * of a skip, which is a way to choose the input without running the controller. */
static inline int every_way(int *ways)
{
    for (int way = 0; way < WAYS; way++) {
        ways[way] = way;
    }
    return WAYS;
}

/* For a policy: count a step, and return true at the first step and then once a period. */
static inline bool is_due(NAME_monitor *m, uint32_t period)
{
    const bool due = m->wait == 0;
    m->wait = (due ? period : m->wait) - 1;
    return due;
}

#if defined(SEES_DISTURBANCE) && SEES_DISTURBANCE
/* For a policy that is given no signal: recover the last disturbance into `disturbance`, which has
 * NAME_SIGNALS numbers, and return that array. Returns NULL if the disturbance is not finite. */
static inline const real *last_disturbance(const NAME_monitor *m, real *disturbance)
{
    for (int i = 0; i < NAME_SIGNALS; i++) {
        disturbance[i] = CALM_DISTURBANCE[i] + dot(DISTURBANCE_OF[i], m->innovation, N);
    }
    return all_finite(disturbance, NAME_SIGNALS) ? disturbance : NULL;
}
#endif

/* NAME_monitor.c */
void NAME_skip_input(const NAME_monitor *m, int way, const real *state, real *input);
void NAME_apply(NAME_monitor *m, const real *measured, const real *checked, real *input);

/* NAME_blind.c */
bool NAME_blind_step(NAME_monitor *m, const real *requested, real *input, int *flags);

/* NAME_estimate.c */
bool NAME_estimate(NAME_monitor *m, const real *measured, const real *signal);
void NAME_expect(NAME_monitor *m, const real *input);

/* NAME_safety.c */
bool NAME_in_explicit_set(const real *state);
bool NAME_is_in_X(const real *state);
bool NAME_is_safe(NAME_monitor *m, const real *input, real slack);
bool NAME_is_within_sides(const real *input, real slack);
real NAME_worst_row(const NAME_monitor *m, const real *input, real *slope);

/* NAME_rescue.c */
int NAME_rescue(NAME_monitor *m, const real *requested, real *input);

/* NAME_policy.c. The policy lists in `ways` the skips that it prefers to the controller, best
 * first. It returns their number, or -1 if it lacks its signal. */
int NAME_policy(NAME_monitor *m, const real *signal, int *ways);

/* NAME_controller.c. Its input is not trusted, and may be NaN. */
void NAME_control(NAME_monitor *m, real *input);

/* NAME_tracking.c. Nothing that it computes is trusted. */
void NAME_record_step(NAME_monitor *m, const real *measured, const real *input);

/* NAME_recovery.c. Its input is not trusted either. */
void NAME_recover(const NAME_monitor *m, real *input);

/* Each of the files below is exported only with a monitor that needs it. */

/* NAME_search.c */
bool NAME_search(NAME_monitor *m, const real *start, real *input);

/* NAME_plans.c. The two tails are those of the solver's new plan and of the one that was kept. */
enum { NEW_TAIL, KEPT_TAIL };
bool NAME_is_plan(const real *state, const real *plan);
bool NAME_leads_to_plan(NAME_monitor *m, const real *next, real slack);
bool NAME_is_next_plan(const real *next, const real *tail, const real *spread);
void NAME_tail_of(const real *plan, real *tail);
void NAME_hold_plan(NAME_monitor *m);
void NAME_propose_plan(NAME_monitor *m, const real *plan);
void NAME_planned_input(const real *state, const real *plan, real *input);
void NAME_keep_tail(NAME_monitor *m);

/* NAME_controller.c, for an MPC with plans */
bool NAME_find_plan(NAME_monitor *m);
void NAME_plan_for(NAME_monitor *m, const real *requested, real *nearest);

/* NAME_solver.c */
#if NAME_VARIABLES
bool NAME_solve(struct NAME_solver *s, int first_row, int end_row);
#endif

/* NAME_law.c */
void NAME_explicit_law(const NAME_monitor *m, real *input);

/* NAME_observer.c */
bool NAME_observe_outputs(NAME_monitor *m, const real *outputs);

/* NAME_car.c */
void NAME_car_measure(NAME_monitor *m, const real *signal, real *state);
void NAME_car_limit(NAME_monitor *m);
void NAME_car_command(NAME_monitor *m, const real *input);

/* NAME_network.c */
void NAME_remember(NAME_monitor *m, const real *signal);
void NAME_network(const real *features, real *outputs);

/* A controller that was written for the first release may call these two by their earlier names. */
#define NAME_in_listed_set NAME_in_explicit_set
#define NAME_offer_plan NAME_propose_plan

#ifdef __cplusplus
}
#endif

#endif
