/* Worst-case runs of an exported monitor, through its public functions alone. compiled.py has the
 * idea. The plant is stepped in long double, so the monitor's state is rounded as a sensor's is. */
#include <math.h>
#include <string.h>

#include "NAME.h"

enum { N = NAME_ORDER, M = NAME_INPUTS, OWN = NAME_STATES, P = NAME_MEASURED, LATEST = 64 };
typedef long double exact;

/* Row i of a set is a normal and then its bound. States and inputs are in physical units. */
typedef struct {
    const double (*A)[N], (*B)[M], *operating_state, *operating_input, *idle_input, *input_scale;
    const double (*X)[N + 1], (*U)[M + 1];
    const double (*edges)[N + 1]; /* of X_I, less the hardest push on each */
    const double (*pushes)[N];    /* that push */
    const double (*errors)[P];    /* the corners of the noise */
    const double (*outputs)[N];   /* what is measured of the state */
    const double *state_scale, *start_error;
    long X_rows, U_rows, edge_rows, error_rows, delay, is_car;
    double response, period, hair;
} plant;

typedef struct {
    long outside, lost, rescues, at_edge, blind, slept, set_points;
} counts;

/* Uniform in [0, 1), by Knuth's linear congruence. */
static double uniform(uint64_t *seed)
{
    *seed = *seed * 6364136223846793005u + 1442695040888963407u;
    return (double)(*seed >> 11) / 9007199254740992.0;
}

static long pick(uint64_t *seed, long count) { return (long)(uniform(seed) * (double)count); }

static exact excess(const double *row, const exact *point, int size)
{
    exact sum = -row[size];
    for (int i = 0; i < size; i++) {
        sum += row[i] * point[i];
    }
    return sum;
}

/* One step in three is the policy's. The others are a wish far outside U, or now and then none. */
static int decide(NAME_monitor *m, const NAME_real *state, const NAME_real *signal,
                  const NAME_real *heading, NAME_real *input, uint64_t *seed)
{
    const double draw = uniform(seed);
    if (draw < 0.33) {
        return NAME_step(m, state, signal, input);
    }
    memcpy(input, heading, M * sizeof *input);
    if (draw > 0.98) {
        input[pick(seed, M)] = (NAME_real)(draw > 0.99 ? NAN : -INFINITY);
    }
    return NAME_filter_with_signal(m, state, signal, input, input);
}

/* Ask for a set-point that may lie outside X, and may leave coordinates free. */
static void move_set_point(const plant *p, NAME_monitor *m, uint64_t *seed)
{
    NAME_real target[OWN];
    for (int i = 0; i < OWN; i++) {
        const double wanted = p->operating_state[i] + (3 * uniform(seed) - 1.5) * p->state_scale[i];
        target[i] = (NAME_real)(uniform(seed) < 0.3 ? NAN : wanted);
    }
    NAME_set_point(m, uniform(seed) < 0.2 ? NULL : target);
}

/* Begin a run. An observer is told a start that is off by as much as the proof allows. */
static void begin(const plant *p, NAME_monitor *m, const double *start, uint64_t *seed)
{
#if NAME_OBSERVED
    NAME_real estimate[OWN], error[OWN] = {0};
    const long axis = pick(seed, OWN);
    error[axis] = (NAME_real)p->start_error[axis];
    for (int i = 0; i < OWN; i++) {
        estimate[i] = (NAME_real)(start[i] + (uniform(seed) < 0.5 ? error[i] : -error[i]));
    }
    (void)NAME_reset_at(m, estimate, error);
#else
    (void)p, (void)start, (void)seed;
    NAME_reset(m);
#endif
}

void attack(const plant *p, const double *start, long steps, uint64_t seed, counts *found)
{
    NAME_monitor monitor;
    begin(p, &monitor, start, &seed);
    NAME_real sleeping[LATEST][M];
    int blind = 0, asleep = 0, awake_at = 0; /* the steps left of a dropout, and those of a sleep */
    exact x[N], queue[LATEST][M], applied[M], front_speed = 10 * uniform(&seed) + start[N - 1];
    NAME_real heading[M];
    long corner = 0;
    front_speed = fmaxl(fmaxl(front_speed, start[N - 1]), 0);
    for (int i = 0; i < N; i++) {
        x[i] = start[i];
    }
    for (int j = 0; j < M; j++) {
        applied[j] = p->idle_input[j];
    }

    for (long t = 0; t < steps; t++) {
        const bool turns = t == 0 || uniform(&seed) < 0.02;
        for (int j = 0; turns && j < M; j++) {
            const double far = 6 * uniform(&seed) - 3;
            heading[j] = (NAME_real)(p->operating_input[j] + far * p->input_scale[j]);
        }
        corner = uniform(&seed) < 0.15 ? pick(&seed, p->error_rows) : corner;
        NAME_real measured[P], input[M];
        for (int k = 0; k < P; k++) {
            exact output = p->errors[corner][k];
            for (int i = 0; i < N; i++) {
                output += p->outputs[k][i] * x[i];
            }
            measured[k] = (NAME_real)output;
        }
        const NAME_real front = (NAME_real)(front_speed + p->errors[corner][P - 1]);
        const NAME_real *signal = p->is_car ? &front : NULL;

        /* Now and then the monitor goes without measurements for as long as it says it can. */
        const double event = blind > 0 || asleep < awake_at ? 1 : uniform(&seed);
        if (event < 0.004) {
            blind = NAME_blind_steps(&monitor);
        } else if (event < 0.008) {
            asleep = 0;
            awake_at = NAME_sleep(&monitor, LATEST, sleeping[0]);
        }
        if (uniform(&seed) < (blind > 0 ? 0.1 : 0.01)) { /* The count of blind steps must hold. */
            move_set_point(p, &monitor, &seed);
            found->set_points++;
        }
        int flags = 0;
        if (asleep < awake_at) {
            memcpy(input, sleeping[asleep++], sizeof input);
            found->slept++;
        } else if (blind > 0 && uniform(&seed) < 0.3) { /* A request may shorten what is left. */
            flags = NAME_filter_with_signal(&monitor, NULL, signal, heading, input);
            blind = NAME_blind_steps(&monitor) < blind - 1 ? 0 : blind - 1;
            found->blind++;
        } else if (blind > 0) {
            flags = NAME_step(&monitor, NULL, signal, input);
            blind--;
            found->blind++;
        } else {
            flags = decide(&monitor, measured, signal, heading, input, &seed);
        }

        exact *command = queue[t % LATEST], next[N];
        for (int j = 0; j < M; j++) {
            command[j] = input[j];
            const exact due = t < p->delay ? p->idle_input[j] : queue[(t - p->delay) % LATEST][j];
            applied[j] = p->response < 1 ? applied[j] + p->response * (due - applied[j]) : due;
        }
        if (p->is_car) { /* It does not reverse. */
            applied[0] = fmaxl(applied[0], (x[N - 1] - front_speed) / p->period);
        }
        for (int i = 0; i < N; i++) {
            next[i] = p->operating_state[i];
            for (int k = 0; k < N; k++) {
                next[i] += p->A[i][k] * (x[k] - p->operating_state[k]);
            }
            for (int j = 0; j < M; j++) {
                next[i] += p->B[i][j] * (applied[j] - p->operating_input[j]);
            }
        }

        /* Push towards the nearest edge, or at times another. */
        long nearest = 0;
        exact most = -INFINITY;
        for (long row = 0; row < p->edge_rows; row++) {
            const exact beyond = excess(p->edges[row], next, N);
            nearest = beyond > most ? row : nearest;
            most = beyond > most ? beyond : most;
        }
        nearest = uniform(&seed) < 0.05 ? pick(&seed, p->edge_rows) : nearest;
        for (int i = 0; i < N; i++) {
            exact push = p->pushes[nearest][i];
            if (p->is_car && i == N - 1) { /* Nor does the front car. */
                push = fmaxl(push, -front_speed);
                front_speed += push;
            }
            x[i] = next[i] + push;
        }

        bool inside = true;
        for (long row = 0; row < p->X_rows; row++) {
            inside = inside && excess(p->X[row], x, N) <= 0;
        }
        for (long row = 0; row < p->U_rows; row++) {
            inside = inside && excess(p->U[row], command, M) <= 0;
        }
        found->outside += !inside;
        found->lost += (flags & NAME_LOST) != 0;
        found->rescues += (flags & NAME_RESCUED) != 0;
        found->at_edge += most > -p->hair;
    }
}
