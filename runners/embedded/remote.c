/* The public functions of an export, on the host. Each call is passed on to the board, through the
 * pipes TO_BOARD and FROM_BOARD. If the board has stopped, the step is NAME_LOST. */
#include <string.h>
#include <unistd.h>

#include "messages.h"

static int call(request *asked, const NAME_real *state, const NAME_real *signal, NAME_real *input)
{
    if (state != NULL) {
        asked->has_state = true;
        memcpy(asked->state, state, sizeof asked->state);
    }
    asked->has_signal = signal != NULL;
    if (signal != NULL) {
        memcpy(asked->signal, signal, sizeof asked->signal);
    }
    reply answer = {.flags = NAME_LOST};
    if (write(TO_BOARD, asked, sizeof *asked) != sizeof *asked ||
        read(FROM_BOARD, &answer, sizeof answer) != sizeof answer) {
        answer.flags = NAME_LOST;
    }
    if (input != NULL) {
        memcpy(input, answer.input, sizeof answer.input);
    }
    return answer.flags;
}

void NAME_reset(NAME_monitor *m)
{
    (void)m;
    (void)call(&(request){.function = RESET}, NULL, NULL, NULL);
}

#if NAME_OBSERVED
bool NAME_reset_at(NAME_monitor *m, const NAME_real *estimate, const NAME_real *error)
{
    (void)m;
    request asked = {.function = RESET_AT};
    memcpy(asked.target, estimate, sizeof asked.target);
    if (error != NULL) {
        memcpy(asked.error, error, sizeof asked.error);
    }
    return call(&asked, NULL, NULL, NULL) == 1;
}
#endif

void NAME_set_point(NAME_monitor *m, const NAME_real *target)
{
    (void)m;
    request asked = {.function = SET_POINT, .has_state = target != NULL};
    if (target != NULL) {
        memcpy(asked.target, target, sizeof asked.target);
    }
    (void)call(&asked, NULL, NULL, NULL);
}

int NAME_blind_steps(const NAME_monitor *m)
{
    (void)m;
    return call(&(request){.function = BLIND_STEPS}, NULL, NULL, NULL);
}

/* The board decides one step of the sleep at a time. */
int NAME_sleep(NAME_monitor *m, int limit, NAME_real *inputs)
{
    (void)m;
    NAME_real input[NAME_INPUTS];
    int steps = 0;
    for (; steps < limit && call(&(request){.function = SLEEP}, NULL, NULL, input) == 1; steps++) {
        memcpy(inputs + steps * NAME_INPUTS, input, sizeof input);
    }
    return steps;
}

int NAME_step(NAME_monitor *m, const NAME_real *state, const NAME_real *signal, NAME_real *input)
{
    (void)m;
    return call(&(request){.function = STEP}, state, signal, input);
}

int NAME_filter_with_signal(NAME_monitor *m, const NAME_real *state, const NAME_real *signal,
                            const NAME_real *wish, NAME_real *input)
{
    (void)m;
    request asked = {.function = FILTER};
    memcpy(asked.wish, wish, sizeof asked.wish);
    return call(&asked, state, signal, input);
}
