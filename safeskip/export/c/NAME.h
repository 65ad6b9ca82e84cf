/* A monitor that lets a policy skip the controller wherever that is proved safe.
 *
 * From a state in X_I, with disturbances in W, the state stays in X whatever the policy and the
 * controller do. States, signals and inputs are in the plant's own units. README.md names them.
 */
#ifndef NAME_H
#define NAME_H

#include <stdbool.h>
#include <stdint.h>

#include "NAME_sizes.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A step returns a sum of these flags, or 0 if it applied the controller's own input. */
#define NAME_SKIPPED 1 /* The controller did not run. */
#define NAME_RESCUED 2 /* An input was replaced by a safe one, or the policy lacked its signal. */
#define NAME_LOST 4    /* An assumption is broken, so this step has no guarantee. */
#define NAME_SOLVING 8 /* The solver has used up NAME_ITERATIONS_PER_STEP, and will go on. */

#if NAME_VARIABLES
/* A row that the solver holds at its bound. */
struct NAME_active {
    int row;
    NAME_real least, most; /* the range of the row's multiplier */
};

/* The working space of the MPC's solver. */
struct NAME_solver {
    NAME_real point[NAME_ORDER + NAME_VARIABLES]; /* (z, y) */
    NAME_real lower[NAME_PROGRAM_ROWS], upper[NAME_PROGRAM_ROWS];
    NAME_real multiplier[NAME_PROGRAM_ROWS];
    NAME_real slack[NAME_PROGRAM_ROWS]; /* how far y may move before the row can be violated */
    NAME_real moved;                    /* how far y has moved since those were updated */
    bool is_active[NAME_PROGRAM_ROWS];
    bool may_pause; /* This solve may be spread over several steps. */
    bool is_paused; /* It has been stopped before its end, to go on at the next step. */
    int first;      /* the row of the tables at which the program begins */
    int iterations; /* since the solver last began with no active row */
    int count;      /* the number of active rows */
    struct NAME_active active[NAME_VARIABLES];
    /* Active row k is the sum over j <= k of R[k][j] Q[j], and Q's rows are orthonormal. */
    NAME_real Q[NAME_VARIABLES][NAME_VARIABLES], R[NAME_VARIABLES][NAME_VARIABLES];
};
#endif

/* The memory and working space of one run. The caller owns it, and need not look inside. Its
 * states are deviations from the operating point, and include those that a rate limit adds. */
typedef struct {
    bool started;
    bool certified;  /* The last input was proved to lead into X_I. */
    bool is_guessed; /* The estimate rests on no measurement, and its error has no bound. */
    int missed;      /* steps since the last measurement, if they were proved safe */
    int way;         /* the index of the last skip that was applied */
    NAME_real last_input[NAME_INPUTS];
    NAME_real lowest[NAME_INPUTS];    /* the lowest input that the plant can apply now */
    NAME_real state[NAME_ORDER];      /* z: the estimate for when the next input acts */
    NAME_real unforced[NAME_ORDER];   /* A z */
    NAME_real estimate[NAME_ORDER];   /* the estimate of the present state */
    NAME_real expected[NAME_ORDER];   /* the next estimate, if nothing disturbs it */
    NAME_real innovation[NAME_ORDER]; /* the last measurement, less what was expected */
    uint32_t wait;                    /* steps until a periodic policy runs the controller */
    bool is_steered;                  /* NAME_set_point has replaced that of the export. */
    bool is_retargeted;               /* The controller has not run since it was changed. */
    /* The steady state and input that the controller steers to, less those of the export. */
    NAME_real shift[NAME_ORDER + NAME_INPUTS];
    /* What that shift added, at the last measurement, to the feedback for steps with none. */
    NAME_real blind_shift[NAME_INPUTS];
#if NAME_OFFSET_FREE
    /* These are in the scaled units of NAME_tracking.c. */
    bool is_given[NAME_STATES];                   /* Which coordinates the set-point fixes. */
    NAME_real goal[NAME_ORDER + NAME_INPUTS];     /* those, and the others as with no load */
    NAME_real load[NAME_ORDER];                   /* the estimate of what is added at each step */
    NAME_real output_error[NAME_MEASURED];        /* the mean measurement, less what z foretold */
    NAME_real predicted[NAME_ORDER];              /* the next z under that load */
    NAME_real recent[NAME_DELAY + 1][NAME_ORDER]; /* z at the last steps, newest first */
    int recorded;                                 /* how many of those there are */
#endif
#if NAME_NOISY
    NAME_real middle[NAME_ORDER], radius[NAME_ORDER]; /* a box that holds the true state */
#endif
#if NAME_OBSERVED
    NAME_real observer[NAME_ORDER]; /* the observer's estimate, which stands for a measurement */
    int unsettled;                  /* steps until its error is within its bound again */
#endif
#if NAME_DELAY
    NAME_real in_flight[NAME_DELAY][NAME_INPUTS]; /* oldest first */
#endif
#if NAME_CAR
    bool can_stop;                /* Full braking would stop the car within this step. */
    NAME_real speed;              /* NaN if it is not known */
    NAME_real least_gap;          /* a lower bound on the gap at the next step */
    NAME_real spared[NAME_ORDER]; /* the part of W that a slow front car cannot use */
#endif
#if NAME_COMMANDS
    NAME_real commands[NAME_COMMANDS]; /* the engine's acceleration, then the commands in flight */
#endif
#if NAME_MEMORY
    NAME_real plan[NAME_MEMORY];     /* the plan that shows the state to be in X_I */
    NAME_real tails[2][NAME_MEMORY]; /* plans for the next state: the new one, and the kept one */
    bool has_plan, has_tail[2];
    int certifying_tail; /* the tail that made the last input safe, or -1 for none */
    int plan_age;        /* steps since the solver made the plan */
#endif
#if NAME_FOLLOWED
    NAME_real offsets[NAME_FOLLOWED][NAME_INPUTS]; /* the last plan, for a skip to follow */
    int followed;                                  /* how many of its steps are past */
#endif
#if NAME_HISTORY
    bool has_history;
    NAME_real history[NAME_HISTORY][NAME_SIGNALS]; /* newest first */
#endif
#if NAME_VARIABLES
    bool solved; /* `solver.point` is the MPC's answer at this step. */
    struct NAME_solver solver;
#endif
} NAME_monitor;

/* Begin a run. Call it before the first step. */
void NAME_reset(NAME_monitor *m);

#if NAME_OBSERVED
/* Begin a run at an estimate of the state, where NAME_reset takes it to be the operating state.
 *
 * Each of the NAME_STATES coordinates may be off by its `error`, which may be NULL for none.
 * Returns false if that is more than the proof allows. The steps are then NAME_LOST until the
 * observer has settled.
 */
bool NAME_reset_at(NAME_monitor *m, const NAME_real *estimate, const NAME_real *error);
#endif

/* Decide the input for a measurement. Call it once a sampling period, and apply the input.
 *
 * `state` has NAME_MEASURED numbers: the state, or the outputs if only those are measured. It is
 * NULL if no measurement came. `signal` has NAME_SIGNALS numbers, and may be NULL if README.md says
 * that none is needed. `input` has NAME_INPUTS numbers, and is always finite and in U.
 */
int NAME_step(NAME_monitor *m, const NAME_real *state, const NAME_real *signal, NAME_real *input);

/* Return for how many steps from now NAME_step is proved safe with no measurement. */
int NAME_blind_steps(const NAME_monitor *m);

/* Decide in advance the steps at which the first skip is safe with no measurement.
 *
 * Call it after a step. It writes up to `limit` inputs of NAME_INPUTS numbers each, and returns how
 * many, which may be 0. Apply them in turn, one a sampling period, and then call NAME_step again.
 */
int NAME_sleep(NAME_monitor *m, int limit, NAME_real *inputs);

/* Steer to the steady state nearest to `target`, from the next step on. Safety does not change.
 *
 * `target` has NAME_STATES numbers, of which NaN leaves a coordinate free. NULL, like NAME_reset,
 * restores the set-point of the export.
 */
void NAME_set_point(NAME_monitor *m, const NAME_real *target);

/* Guard a controller of your own: call this in place of NAME_step.
 *
 * The input is `requested` if that is safe. Otherwise it is a safe input, moved as far toward
 * `requested` as stays safe, and the step is NAME_RESCUED. `requested` has NAME_INPUTS numbers.
 * They may be anything, NaN included, and may be the array `input` itself.
 */
int NAME_filter(NAME_monitor *m, const NAME_real *state, const NAME_real *requested,
                NAME_real *input);

/* Guard a controller of your own as NAME_filter does, for a car that may come to a standstill.
 * The signal is the front car's speed, without which the monitor cannot tell that the car
 * stands. */
int NAME_filter_with_signal(NAME_monitor *m, const NAME_real *state, const NAME_real *signal,
                            const NAME_real *requested, NAME_real *input);

#ifdef __cplusplus
}
#endif

#endif
