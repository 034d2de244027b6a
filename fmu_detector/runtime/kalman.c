#ifndef FD_KALMAN
#define FD_KALMAN
#include "tracker.c"

#define ESTIMATE_ROUNDING 1e-9
#define USELESS 1e6

typedef struct {
    double estimate[MOST_STATES], excess;
    int group, was_exact, enclosed;
    Enclosure enclosure;
} Kalman;

#define IS_ENCLOSED(kalman) (FD_ENCLOSURES && (kalman)->enclosed)

static inline void kalman_init(Kalman *self) { self->excess = INFINITY, self->group = -1; }

static inline double kalman_residual(const Kalman *self, const Sensor *sensor,
                                     const Reading *reading) {
    return reading->values[sensor->signal] -
           evaluate(&sensor->form, self->estimate, reading->values);
}

static inline double kalman_middle(double low, double high) {
    return high - low < VAST ? low + (high - low) / 2 : clipped(0.0, low, high);
}

static inline double kalman_shown(const Kalman *self, int state, double low, double high) {
    const double estimate = self->estimate[state];
    if (self->group >= 0 ||
        (IS_ENCLOSED(self) && (!self->enclosure.awake || (low <= estimate && estimate <= high))))
        return estimate;
    return kalman_middle(low, high);
}

static inline int kalman_is_settled(const Kalman *self) {
    return IS_ENCLOSED(self) ? !self->enclosure.awake : self->excess == 0;
}

static inline double kalman_leeway(const Kalman *self, const Sensor *sensor) {
    Vector row;
    if (!IS_ENCLOSED(self))
        return sensor->threshold_growth != 0 ? self->excess * sensor->threshold_growth : 0.0;
    dense(row, sensor->form.terms, self->enclosure.size);
    return ellipsoid_reach(&self->enclosure.excess, row, self->enclosure.size);
}

static void kalman_enclose(Kalman *self, const Job *job, const Mode *mode, int outlier) {
    const int size = STATE_COUNT(job->tables);
    const Reading *acting = signals_acting(job->signals);
    Bench *bench = job->site.bench;
    Interval expected[MOST_SENSORS];
    int follows = self->enclosed && !job->self->jumped && !enclosure_is_lost(&self->enclosure);
    motion_of(&bench->motion, mode->step, acting, size);
    for (int state = 0; state < size; state++)
        follows = follows && bench->motion.radius[state] < VAST;
    if (follows) {
        enclosure_predict(&self->enclosure, mode, &bench->motion, acting, &bench->generators);
        enclosure_correct(&self->enclosure, mode, &job->signals->now, !outlier, expected,
                          &bench->generators);
    } else {
        const Region *box = tracker_glimpse(job);
        enclosure_init(&self->enclosure, box->low, box->high, size);
    }
    memcpy(self->estimate, self->enclosure.centre, sizeof self->estimate);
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
        self->estimate[state] = kalman_middle(low, high);
        share = most_of(share, radius / filter->theta.at[state]);
        safe = safe && radius <= filter->safe_start.at[state];
    }
    self->excess = safe ? 0.0 : filter->overshoot * share;
}

static inline const Mode *kalman_advance(Kalman *self, const Job *job, int outlier) {
    const Tracker *tracker = job->self;
    const Automaton *tables = job->tables;
    const Mode *mode = &tables->modes.at[tracker->occupied[0]];
    int group = mode->filter.group, exact = 1, proved;
    for (int at = 1; at < tracker->occupied_count; at++)
        if (tables->modes.at[tracker->occupied[at]].filter.group != group) group = -1;
    if (group < 0 || (FD_ENCLOSURES && STATE_COUNT(tables) > 0 && !mode->readers.size)) {
        self->group = -1, self->excess = INFINITY;
        if (group >= 0) kalman_enclose(self, job, mode, outlier);
        self->enclosed = group >= 0;
        return group >= 0 ? mode : 0;
    }
    self->enclosed = 0;
    for (int at = 0; !job->signals->exact && at < tables->signals.size; at++)
        exact = exact && job->signals->now.slack[tables->signals.at[at]] == 0;
    proved = group == self->group || (tables->carries && self->excess == 0);
    if (proved && exact && self->was_exact && !outlier && !tracker->jumped &&
        self->excess < USELESS)
        kalman_correct(self, job, mode);
    else
        kalman_restart(self, job, &mode->filter);
    self->group = group, self->was_exact = exact;
    return mode;
}

#endif
