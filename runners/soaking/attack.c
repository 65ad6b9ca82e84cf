/* Worst-case runs of an exported monitor, through its public functions alone. compiled.py has the
 * idea. The plant is stepped in long double, so the monitor's state is rounded as a sensor's is. */
#include <math.h>
#include <string.h>

#include "NAME.h"

enum { N = NAME_ORDER, M = NAME_INPUTS, OWN = NAME_STATES, LATEST = 64 };
typedef long double exact;

/* Row i of a set is a normal and then its bound. States and inputs are in physical units. */
typedef struct {
    const double (*A)[N], (*B)[M], *operating_state, *operating_input, *idle_input, *input_scale;
    const double (*X)[N + 1], (*U)[M + 1];
    const double (*edges)[N + 1]; /* of X_I, less the hardest push on each */
    const double (*pushes)[N];    /* that push */
    const double (*errors)[OWN];  /* the corners of the noise */
    long X_rows, U_rows, edge_rows, error_rows, delay, is_car;
    double response, period, hair;
} plant;

typedef struct {
    long outside, lost, rescues, at_edge;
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

void attack(const plant *p, const double *start, long steps, uint64_t seed, counts *found)
{
    NAME_monitor monitor;
    NAME_reset(&monitor);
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
        NAME_real measured[OWN], input[M];
        for (int i = 0; i < OWN; i++) {
            measured[i] = (NAME_real)(x[i] + p->errors[corner][i]);
        }
        const NAME_real signal = (NAME_real)(front_speed + p->errors[corner][OWN - 1]);
        const int flags =
            decide(&monitor, measured, p->is_car ? &signal : NULL, heading, input, &seed);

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
