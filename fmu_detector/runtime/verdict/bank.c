/* Fault isolation by a bank of estimators, each of which leaves one signal out. See bank.py. */
#ifndef FD_BANK
#define FD_BANK
#include "detector.c"

#if FD_ISOLATED
typedef struct {
    int is_alarmed;
    char live[FD_ISOLATED];
    double outputs[FD_ISOLATED][FD_PORTS];
    double points[FD_ISOLATED][FD_AUTOMATA][MOST_STATES];
    Estimator estimators[FD_ISOLATED];
} Bank;

static inline void bank_init(Bank *self) {
    memset(self->live, 1, sizeof self->live);
    for (int at = 0; at < FD_ISOLATED; at++) {
        verdict_init(&self->estimators[at]);
        self->estimators[at].signals.ignored[TABLES.isolated.at[at].signal] = 1;
    }
}

static inline void bank_follow(const Tracker *tracker, const Automaton *tables, double *point,
                               const Reading *acting) {
    const Mode *mode = &tables->modes.at[tracker->occupied[0]];
    double moved[MOST_STATES];
    for (int at = 0; at < STATE_COUNT(tables); at++) {
        moved[at] = IS_NONLINEAR(mode->state_equations)
                        ? point[at]
                        : evaluate(&mode->step.at[at], point, acting->values);
#if FD_VARYING
        if (IS_NONLINEAR(mode->state_equations) && tracker->has_step)
            moved[at] = dot(tracker->step.matrix[at], point, STATE_COUNT(tables)) +
                        tracker->step.centre[at];
#endif
    }
    for (int at = 0; at < STATE_COUNT(tables); at++) {
        const double low = tracker->low[at], high = tracker->high[at], x = moved[at];
        point[at] = 2 * low - high <= x && x <= 2 * high - low ? least_of(most_of(x, low), high)
                                                               : observer_middle(low, high);
    }
}

static inline void bank_move_points(Bank *self, int at, const double *values) {
    const Estimator *estimator = &self->estimators[at];
    for (int index = 0; index < FD_AUTOMATA; index++) {
        const Automaton *tables = &TABLES.automata.at[index];
        double *point = self->points[at][index];
        if (self->is_alarmed)
            bank_follow(&estimator->trackers[index], tables, point,
                        signals_acting(&estimator->signals));
        for (int state = 0; state < STATE_COUNT(tables); state++) {
            const int slot = PORTS.estimates + 3 * tables->states.at[state];
            if (self->is_alarmed)
                self->outputs[at][slot] = point[state];
            else
                point[state] = values[slot];
        }
    }
}

/* Begins the search again. Returns 0, having done nothing, if there has been no alarm. */
static inline int bank_clear(Bank *self, double *values) {
    int was_alarmed = self->is_alarmed;
    for (int at = 0; at < FD_ISOLATED; at++) was_alarmed |= self->estimators[at].was_alarmed;
    if (!was_alarmed) return 0;
    memset(self->live, 1, sizeof self->live), self->is_alarmed = 0;
    for (int at = 0; at < FD_ISOLATED; at++) {
        self->estimators[at].was_alarmed = 0;
        alarm_acknowledge(&self->estimators[at].alarm);
        bank_move_points(self, at, values);
        values[PORTS.suspects + at] = 0;
    }
    return 1;
}

static inline double bank_estimate(Bank *self, const Isolated *sensor, int at, double reading) {
    Estimator *estimator = &self->estimators[at];
    double found = INFINITY, narrowest = INFINITY;
    for (int index = 0; index < FD_AUTOMATA; index++) {
        const Tracker *tracker = &estimator->trackers[index];
        const double *point = self->points[at][index];
        const Interval whole = verdict_reading_range(estimator, index, sensor->signal, tracker->low,
                                                     tracker->high),
                       own = verdict_reading_range(estimator, index, sensor->signal, point, point);
        if (whole.high - whole.low <= narrowest && own.high - own.low < WIDEST)
            found = (own.low + own.high) / 2, narrowest = whole.high - whole.low;
    }
#if FD_READING_TESTS
    for (int index = 0; index < FD_AUTOMATA; index++) {
        const Interval soft = virtual_range(&estimator->reading_tests[index],
                                            &TABLES.automata.at[index], sensor->signal, 1);
        if (soft.high - soft.low < narrowest)
            found = (soft.low + soft.high) / 2, narrowest = soft.high - soft.low;
    }
#endif
    if (sensor->wraps != 0 && fabs(reading) < WIDEST && found < INFINITY)
        found += sensor->wraps * rint((reading - found) / sensor->wraps);
    return found;
}

static inline void bank_show_bounds(const Bank *self, double *values) {
    for (int first = PORTS.estimates; first < PORTS.residual_level; first += 3) {
        double total = 0.0, low = INFINITY, high = -INFINITY;
        int count = 0;
        for (int at = 0; at < FD_ISOLATED; at++) {
            const double *own = self->outputs[at] + first;
            if (!self->live[at]) continue;
            total += own[0], count++, low = least_of(low, own[1]), high = most_of(high, own[2]);
        }
        values[first + 1] = low, values[first + 2] = high;
        if (self->is_alarmed) values[first] = total / count;
    }
}

static inline void bank_show(Bank *self, double *values, const double *reals, const char *ignored) {
    int quiet = 0, first_live = 0;
    for (int at = 0; at < FD_ISOLATED; at++)
        quiet |= self->live[at] && !self->estimators[at].was_alarmed;
    for (int at = 0; quiet && at < FD_ISOLATED; at++)
        if (self->estimators[at].was_alarmed) self->live[at] = 0;
    if (quiet)
        self->is_alarmed |= values[PORTS.alarm] != 0;
    else
        values[PORTS.status] = SEVERAL;
    for (int at = FD_ISOLATED - 1; at >= 0; at--)
        if (self->live[at]) bank_move_points(self, first_live = at, values);
    bank_show_bounds(self, values);
    for (int at = 0; at < FD_ISOLATED; at++) {
        const Isolated *each = &TABLES.isolated.at[at];
        const int is_suspect = self->is_alarmed && self->live[at] && !ignored[each->signal];
        double value;
        values[PORTS.suspects + at] = is_suspect;
        if (each->trusted < 0) continue;
        value = reals[each->signal];
        if (is_suspect || ignored[each->signal])
            value = bank_estimate(self, each, is_suspect ? at : first_live, value);
        if (fabs(value) < INFINITY) values[PORTS.trusted + each->trusted] = value;
    }
}
#endif

#endif
