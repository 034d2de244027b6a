#ifndef FD_KALMAN
#define FD_KALMAN
#include "tracker.c"

#define ESTIMATE_ROUNDING 1e-9
#define USELESS 1e6

typedef struct {
    double estimate[MOST_STATES], excess;
    int group, was_exact;
} Kalman;

static inline void kalman_init(Kalman *self) { self->excess = INFINITY, self->group = -1; }

static inline double kalman_residual(const Kalman *self, const Sensor *sensor,
                                     const Reading *reading) {
    return reading->values[sensor->signal] -
           evaluate(&sensor->form, self->estimate, reading->values);
}

static inline void kalman_correct(Kalman *self, const Job *job, const Mode *mode) {
    const double *now = job->signals->now.values;
    double predicted[MOST_STATES] = {0.0};
    for (int state = 0; state < STATE_COUNT(job->tables); state++)
        predicted[state] =
            evaluate(&mode->step.at[state], self->estimate, signals_acting(job->signals)->values);
    for (int state = 0; state < STATE_COUNT(job->tables); state++)
        self->estimate[state] = predicted[state];
    for (int index = 0; index < mode->sensors.size; index++) {
        const Sensor *sensor = &mode->sensors.at[index];
        const double innovation = now[sensor->signal] - evaluate(&sensor->form, predicted, now);
        for (int at = 0; at < sensor->correction.size; at++)
            self->estimate[sensor->correction.at[at].column] +=
                sensor->correction.at[at].gain * innovation;
    }
    if (self->excess != 0)
        self->excess = self->excess > 1e-12 ? self->excess * mode->filter.decay : 0.0;
}

static void kalman_restart(Kalman *self, const Job *job, const Filter *filter) {
    double share = 0.0;
    int safe = 1;
    for (int state = 0; state < STATE_COUNT(job->tables); state++) {
        const double low = job->self->low[state], high = job->self->high[state],
                     radius = (high - low) / 2;
        self->estimate[state] =
            radius < INFINITY ? low + radius : least_of(most_of(0.0, low), high);
        if (filter->group >= 0) {
            share = most_of(share, radius / filter->theta.at[state]);
            safe = safe && radius <= filter->safe_start.at[state];
        }
    }
    self->excess = safe ? 0.0 : filter->overshoot * share;
}

static inline const Mode *kalman_advance(Kalman *self, const Job *job) {
    const Tracker *tracker = job->self;
    const Automaton *tables = job->tables;
    const Mode *mode = &tables->modes.at[tracker->occupied[0]];
    int group = mode->filter.group, exact = 1, proved;
    for (int at = 1; at < tracker->occupied_count; at++)
        if (tables->modes.at[tracker->occupied[at]].filter.group != group) group = -1;
    for (int at = 0; !job->signals->exact && at < tables->signals.size; at++)
        exact = exact && job->signals->now.slack[tables->signals.at[at]] == 0;
    proved = group == self->group || (tables->carries && self->excess == 0);
    if (group >= 0 && proved && exact && self->was_exact && !tracker->jumped &&
        self->excess < USELESS)
        kalman_correct(self, job, mode);
    else
        kalman_restart(self, job, &mode->filter);
    self->group = group, self->was_exact = exact;
    if (group >= 0) return mode;
    self->excess = INFINITY;
    return 0;
}

#endif
