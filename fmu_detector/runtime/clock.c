/* Turns whatever steps a host takes into numbered samples. */
#ifndef FD_CLOCK
#define FD_CLOCK
#include "base.c"

#define TOLERANCE 1e-3
#define DRIFT 1e-6
#define EPSILON 2.220446049250313e-16 /* 2^-52 */

typedef struct {
    double start, drift, last_step;
    int64_t number;
    int uneven;
} Clock;

static inline double clock_sample_time(const Clock *clock) {
    return clock->start + (double)clock->number * FD_PERIOD;
}

static inline double clock_ahead(const Clock *clock, double time) {
    return (time - (clock_sample_time(clock) + clock->drift)) * (1 / FD_PERIOD);
}

static inline void clock_follow(Clock *clock, double time, double step) {
    const double error = time - (clock_sample_time(clock) + clock->drift);
    if (fabs(step - clock->last_step) > TOLERANCE * FD_PERIOD) clock->uneven = 1;
    clock->last_step = step;
    if (fabs(error) <= DRIFT * FD_PERIOD + 4 * EPSILON * fabs(time) && step > 10 * fabs(error))
        clock->drift += error;
}

#endif
