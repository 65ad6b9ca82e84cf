/* What the host and the board send each other. Both lay these structs out alike. */
#include "NAME.h"

enum { RESET, STEP, FILTER, RESET_AT, SET_POINT, BLIND_STEPS, SLEEP };

typedef struct {
    int32_t function, has_state, has_signal;
    NAME_real state[NAME_MEASURED], signal[NAME_SIGNALS], wish[NAME_INPUTS];
    NAME_real target[NAME_STATES], error[NAME_STATES]; /* a set-point, or a start */
} request;

typedef struct {
    NAME_real input[NAME_INPUTS];
    int32_t flags; /* or whatever else the function returns */
} reply;
