/* What the host and the board send each other. Both lay these structs out alike. */
#include "NAME.h"

enum { RESET, STEP, FILTER };

typedef struct {
    int32_t function, has_signal;
    NAME_real state[NAME_STATES], signal[NAME_SIGNALS], wish[NAME_INPUTS];
} request;

typedef struct {
    NAME_real input[NAME_INPUTS];
    int32_t flags;
} reply;
