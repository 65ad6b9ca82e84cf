/* An export on ARM's MPS2 board with the image AN386, a Cortex-M4F. It answers the host's calls by
 * semihosting. When they end, it prints the steps, their ticks, and the most that one took.
 * STEPS_ONLY is for a peer that has no more of the interface than a reset and the steps. */
#include <stdio.h>
#include <unistd.h>

#include "messages.h"

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define TIMER ((volatile uint32_t *)0x40000000) /* It counts down. */
#define STACK_TOP 0x20400000
enum { CONTROL, VALUE, RELOAD };

void _start(void); /* The C library's, which calls main. */

static void on_reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20; /* Switch the FPU on. */
    __asm__ volatile("dsb; isb");
    _start();
}

static void on_fault(void) { _exit(3); }

__attribute__((section(".vectors"))) void (*const vectors[])(void) = {(void (*)(void))STACK_TOP,
                                                                      on_reset, on_fault, on_fault};

int main(void)
{
    static NAME_monitor monitor;
    double steps = 0, total = 0, most = 0;
    TIMER[RELOAD] = UINT32_MAX;
    TIMER[CONTROL] = 1;

    request asked;
    while (read(STDIN_FILENO, &asked, sizeof asked) == sizeof asked) {
        const NAME_real *signal = asked.has_signal ? asked.signal : NULL;
        const NAME_real *state = asked.has_state ? asked.state : NULL;
        reply answer = {.flags = 0};
        if (asked.function == RESET) {
            NAME_reset(&monitor);
#ifndef STEPS_ONLY
#if NAME_OBSERVED
        } else if (asked.function == RESET_AT) {
            answer.flags = NAME_reset_at(&monitor, asked.target, asked.error);
#endif
        } else if (asked.function == SET_POINT) {
            NAME_set_point(&monitor, asked.has_state ? asked.target : NULL);
        } else if (asked.function == BLIND_STEPS) {
            answer.flags = NAME_blind_steps(&monitor);
        } else if (asked.function == SLEEP) {
            answer.flags = NAME_sleep(&monitor, 1, answer.input);
#endif
        } else {
            const uint32_t before = TIMER[VALUE];
            answer.flags =
                asked.function == STEP
                    ? NAME_step(&monitor, state, signal, answer.input)
                    : NAME_filter_with_signal(&monitor, state, signal, asked.wish, answer.input);
            const uint32_t ticks = before - TIMER[VALUE];
            steps += 1;
            total += ticks;
            most = ticks > most ? ticks : most;
        }
        write(STDOUT_FILENO, &answer, sizeof answer);
    }
    fprintf(stderr, "%.0f %.0f %.0f\n", steps, total, most);
    return 0;
}
