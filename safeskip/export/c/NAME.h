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

/* A step returns a sum of these, and 0 if it applied the controller's own input. */
#define NAME_SKIPPED 1 /* The controller did not run. */
#define NAME_RESCUED 2 /* An input was replaced by a safe one, or the policy lacked its signal. */
#define NAME_LOST 4    /* An assumption is broken, so this step has no guarantee. */

/* All that a run remembers, and its working space. The caller owns it, and need not look inside.
 * States here are deviations from the operating point, with those that a rate limit adds. */
typedef struct {
    bool started;
    bool certified; /* The last input was proved to lead into X_I. */
    NAME_real last_input[NAME_INPUTS];
    NAME_real lowest[NAME_INPUTS];  /* the least input that the plant can apply now */
    NAME_real state[NAME_ORDER];    /* z: the estimate for when the next input acts */
    NAME_real unforced[NAME_ORDER]; /* A z */
    NAME_real estimate[NAME_ORDER]; /* of the present state */
    NAME_real expected[NAME_ORDER]; /* the next estimate, if nothing disturbs it */
    NAME_real pushed[NAME_ORDER];   /* the last measurement, less what was expected */
    uint32_t wait;                  /* steps until a periodic policy runs the controller */
#if NAME_NOISY
    NAME_real middle[NAME_ORDER], radius[NAME_ORDER]; /* a box that holds the true state */
    bool is_guessed; /* The last measurement was not finite, so that box may miss the state. */
#endif
#if NAME_DELAY
    NAME_real in_flight[NAME_DELAY][NAME_INPUTS]; /* oldest first */
#endif
#if NAME_CAR
    bool can_stop;                /* Full braking would stop the car within this step. */
    NAME_real speed;              /* NaN if it is not known */
    NAME_real least_gap;          /* below which the box's gap need not fall at the next step */
    NAME_real spared[NAME_ORDER]; /* what W's lower bounds gain, as the front car cannot reverse */
#endif
#if NAME_COMMANDS
    NAME_real commands[NAME_COMMANDS]; /* the engine's acceleration, then the commands in flight */
#endif
#if NAME_MEMORY
    NAME_real plan[NAME_MEMORY];     /* the plan that shows the state to be in X_I */
    NAME_real tails[2][NAME_MEMORY]; /* plans for the next state: the new one, and the kept one */
    bool has_plan, has_tail[2];
    int proof;    /* the tail that proved the last safe input, or -1 if it needed none */
    int plan_age; /* steps since the solver made it */
#endif
#if NAME_FOLLOWED
    NAME_real offsets[NAME_FOLLOWED][NAME_INPUTS]; /* of the controller's last plan, for a skip */
    int followed;                                  /* how many of them are past */
#endif
#if NAME_HISTORY
    bool has_history;
    NAME_real history[NAME_HISTORY][NAME_SIGNALS]; /* newest first */
#endif
#if NAME_VARIABLES
    bool solved; /* `solver.point` is the MPC's answer at this step. */
    struct NAME_solver {
        NAME_real point[NAME_ORDER + NAME_VARIABLES]; /* (z, y) */
        NAME_real lower[NAME_PROGRAM_ROWS], upper[NAME_PROGRAM_ROWS];
        NAME_real multiplier[NAME_PROGRAM_ROWS];
        bool is_active[NAME_PROGRAM_ROWS];
        int count; /* of active rows */
        struct NAME_active {
            int row;
            NAME_real least, most; /* between which its multiplier may move */
        } active[NAME_VARIABLES];
        /* Active row k is the sum over j <= k of R[k][j] Q[j], and Q's rows are orthonormal. */
        NAME_real Q[NAME_VARIABLES][NAME_VARIABLES], R[NAME_VARIABLES][NAME_VARIABLES];
    } solver;
#endif
} NAME_monitor;

/* Begin a run. Call it before the first step. */
void NAME_reset(NAME_monitor *m);

/* Decide the input for a measured state. Call it once a sampling period, and apply the input.
 *
 * `state` has NAME_STATES numbers, `signal` NAME_SIGNALS and `input` NAME_INPUTS. The signal may be
 * NULL if README.md says that none is needed. The input is always finite and in U.
 */
int NAME_step(NAME_monitor *m, const NAME_real *state, const NAME_real *signal, NAME_real *input);

/* Guard a controller of your own: call this in place of NAME_step.
 *
 * The input is `wish` if that is safe. Otherwise it lies as far toward the wish as is safe, and the
 * step is NAME_RESCUED. The wish may be anything, NaN included, and may be the array `input`.
 */
int NAME_filter(NAME_monitor *m, const NAME_real *state, const NAME_real *wish, NAME_real *input);

/* The same for a car that comes to a standstill, which only the front car's speed reveals. */
int NAME_filter_with_signal(NAME_monitor *m, const NAME_real *state, const NAME_real *signal,
                            const NAME_real *wish, NAME_real *input);

#ifdef __cplusplus
}
#endif

#endif
