/* Functions for simulations on the host, which look into a copy of the monitor. This file is no
 * part of an export, and is compiled in place of NAME_monitor.c. */
#include "NAME_monitor.c"

enum { UNEXPLAINED = 1, OUTSIDE = 2, UNMEASURED = 4 };

size_t NAME_size(void) { return sizeof(NAME_monitor); }

/* Begin a run at these deviations, as far as the monitor does not measure them: those of the states
 * that a rate limit adds, and all of them for an observer. */
void NAME_begin_at(NAME_monitor *m, const real *deviations)
{
    NAME_reset(m);
    for (int i = NAME_STATES; i < N; i++) {
        m->expected[i] = deviations[i];
    }
#if NAME_OBSERVED
    memcpy(m->observer, deviations, sizeof m->observer);
#endif
}

/* Compute what the next step will find, without taking it: z, and each skip's input, or NaN if
 * the skip is not allowed. Returns the flags of the assumptions that are broken. */
int NAME_probe(const NAME_monitor *m, const real *state, const real *signal, real *z, real *skips)
{
    NAME_monitor copy = *m;
    const bool explained = NAME_estimate(&copy, state, signal);
    copy = *m;
    (void)observe(&copy, state, signal);
    memcpy(z, copy.state, sizeof copy.state);
    for (int way = 0; way < WAYS; way++) {
        real *input = skips + way * M;
        NAME_skip_input(&copy, way, copy.state, input);
        input[0] = copy.certified && NAME_is_safe(&copy, input, 0) ? input[0] : (real)NAN;
    }
    return (explained ? 0 : UNEXPLAINED) | (copy.certified ? 0 : OUTSIDE);
}

/* What Python and `NAME_counted_step` exchange. compiled.py lays it out alike. */
typedef struct {
    int64_t steps, skips, forced, rescues, outside, unexplained, unmeasured, slept;
    int64_t lost_at, lost_flags; /* the first step that was lost, or -1, and the probe's flags */
    real state[NAME_MEASURED], signal[NAME_SIGNALS], input[M];
    NAME_monitor monitor, before;
} session;

enum { HAS_STATE = 1, HAS_SIGNAL = 2, FORCED = -2, CONTROL = -1 };

size_t NAME_session_size(void) { return sizeof(session); }

NAME_monitor *NAME_session_monitor(session *s) { return &s->monitor; }

/* Take a step and count it. Returns the index of its skip, or CONTROL, or FORCED if the controller
 * ran because no skip was allowed. */
int NAME_counted_step(session *s, int given)
{
    const real *state = given & HAS_STATE ? s->state : NULL;
    const real *signal = given & HAS_SIGNAL ? s->signal : NULL;
#if NAME_VARIABLES /* The solver's working space is large, and no part of what is probed. */
    memcpy(&s->before, &s->monitor, offsetof(NAME_monitor, solver));
#else
    s->before = s->monitor;
#endif
    const int flags = NAME_step(&s->monitor, state, signal, s->input);
    int action = !(flags & NAME_SKIPPED) ? CONTROL : state == NULL ? 0 : s->monitor.way;
    if ((flags & NAME_LOST) || action == CONTROL) {
        real z[N], skips[WAYS][M];
        const int broken = NAME_probe(&s->before, state, signal, z, skips[0]);
        bool is_forced = action == CONTROL;
        for (int way = 0; state != NULL && way < WAYS; way++) {
            is_forced = is_forced && isnan(skips[way][0]);
        }
        action = is_forced ? FORCED : action;
        s->outside += (broken & OUTSIDE) != 0;
        s->unexplained += state != NULL && (broken & UNEXPLAINED);
        if ((flags & NAME_LOST) && s->lost_at < 0) {
            s->lost_at = s->steps;
            s->lost_flags = state == NULL ? UNMEASURED : broken;
        }
    }
    s->steps++;
    s->skips += action >= 0;
    s->forced += action == FORCED;
    s->rescues += (flags & NAME_RESCUED) != 0;
    s->unmeasured += state == NULL;
    return action;
}
