/* A control loop. Each line of its input is a measurement, and then the signal if there is one.
 * Each line of its output is the input to apply, and then the step's flags. */
#include <stdio.h>
#include <stdlib.h>

#include "NAME.h"

enum { MAX_VALUES = NAME_MEASURED + NAME_SIGNALS };

/* Stands in for your sensors. Returns how many numbers it read. */
static int measure(NAME_real *values)
{
    char line[40 * MAX_VALUES + 80], *end = fgets(line, sizeof line, stdin);
    int count = 0;
    for (char *start = end; start != NULL && count < MAX_VALUES; start = end) {
        values[count] = (NAME_real)strtod(start, &end);
        if (end == start) {
            break;
        }
        count++;
    }
    return count;
}

int main(void)
{
    static NAME_monitor monitor;
    NAME_real measured[MAX_VALUES], input[NAME_INPUTS];
    NAME_reset(&monitor);
    for (int count = measure(measured); count >= NAME_MEASURED; count = measure(measured)) {
        const NAME_real *signal = count == MAX_VALUES ? measured + NAME_MEASURED : NULL;
        const int flags = NAME_step(&monitor, measured, signal, input);

        /* Stands in for your actuators. Act on NAME_LOST: that step has no guarantee. */
        for (int j = 0; j < NAME_INPUTS; j++) {
            printf("%.17g ", (double)input[j]);
        }
        printf("%d\n", flags);
        fflush(stdout);
    }
    return 0;
}
