/* The public functions of an export, on the host. Each call is passed on to the board, through the
 * pipes TO_BOARD and FROM_BOARD. If the board has stopped, the step is NAME_LOST. */
#include <string.h>
#include <unistd.h>

#include "messages.h"

static int call(request *asked, const NAME_real *state, const NAME_real *signal, NAME_real *input)
{
    memcpy(asked->state, state, sizeof asked->state);
    asked->has_signal = signal != NULL;
    if (signal != NULL) {
        memcpy(asked->signal, signal, sizeof asked->signal);
    }
    reply answer = {.flags = NAME_LOST};
    if (write(TO_BOARD, asked, sizeof *asked) != sizeof *asked ||
        read(FROM_BOARD, &answer, sizeof answer) != sizeof answer) {
        answer.flags = NAME_LOST;
    }
    memcpy(input, answer.input, sizeof answer.input);
    return answer.flags;
}

void NAME_reset(NAME_monitor *m)
{
    (void)m;
    NAME_real unused[NAME_STATES + NAME_INPUTS] = {0};
    (void)call(&(request){.function = RESET}, unused, NULL, unused);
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
