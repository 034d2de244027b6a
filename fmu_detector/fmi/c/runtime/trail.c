#ifndef FD_TRAIL
#define FD_TRAIL
#include "signals.c"

#define LARGEST_GAIN 1e9
#define TRAIL_LENGTH AT_LEAST_ONE(FD_STRIPS)

/* Always full, so that its loops have a fixed length: a strip that is not in use is unbounded. */
typedef struct {
    double slope[TRAIL_LENGTH], low[TRAIL_LENGTH], high[TRAIL_LENGTH];
} Trail;

static inline void trail_clear(Trail *self) {
    for (int at = 0; at < TRAIL_LENGTH; at++)
        self->slope[at] = 1.0, self->low[at] = -INFINITY, self->high[at] = INFINITY;
}

static inline int has_slanting_gains(AffineList forms) {
    const TermList first = forms.at[0].terms, second = forms.at[1].terms;
    if (first.size != 2 || second.size != 1 || !second.at[0].column) return 0;
    const double a = first.at[0].gain, b = first.at[1].gain, d = second.at[0].gain;
    return least_of(least_of(a, b), d) > 1 / LARGEST_GAIN &&
           most_of(most_of(a, b), d) < LARGEST_GAIN;
}

/* Returns 0 if the trail is empty after it. */
static inline int trail_step(Trail *self, AffineList forms, const double *low, const double *high,
                             const Ball *balls) {
    if (!has_slanting_gains(forms)) return 0;
    const double a = forms.at[0].terms.at[0].gain, b = forms.at[0].terms.at[1].gain,
                 d = forms.at[1].terms.at[0].gain;
    const double shift_x = balls[0].centre, shift_y = balls[1].centre;
    const double size_x = most_of(-low[0], high[0]), size_y = most_of(-low[1], high[1]);
    const double pad_x = balls[0].radius + ROUNDING * (a * size_x + b * size_y + fabs(shift_x));
    const double pad_y = balls[1].radius + ROUNDING * (d * size_y + fabs(shift_y));
    if (!(pad_x < FD_HUGE && pad_y < FD_HUGE)) return 0;
    const double left = shift_x - pad_x, right = shift_x + pad_x;
    const double bottom = shift_y - pad_y, top = shift_y + pad_y;
    const double growth = a / d, least_slope = b / d;
    double slope = 0.0, least = low[0], most = high[0];
    UNROLLED
    for (int at = 0; at < TRAIL_LENGTH; at++) {
        const double slanted = growth * slope + least_slope;
        const double new_low = a * least + (left - slanted * top);
        const double new_high = a * most + (right - slanted * bottom);
        slope = self->slope[at], least = self->low[at], most = self->high[at];
        self->slope[at] = slanted, self->low[at] = new_low, self->high[at] = new_high;
    }
    return 1;
}

static inline void trail_raise(const Trail *self, int column, double *low, const double *high) {
    double implied = -INFINITY;
    UNROLLED
    for (int at = 0; at < TRAIL_LENGTH; at++)
        implied = most_of(implied, column ? self->low[at] + self->slope[at] * low[1]
                                          : (low[0] - self->high[at]) / self->slope[at]);
    low[!column] = most_of(low[!column], least_of(implied, high[!column]));
}

static inline void trail_lower(const Trail *self, int column, const double *low, double *high) {
    double implied = INFINITY;
    UNROLLED
    for (int at = 0; at < TRAIL_LENGTH; at++)
        implied = least_of(implied, column ? self->high[at] + self->slope[at] * high[1]
                                           : (high[0] - self->low[at]) / self->slope[at]);
    high[!column] = least_of(high[!column], most_of(implied, low[!column]));
}

#endif
