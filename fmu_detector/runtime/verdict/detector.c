/* One estimator: reads a sample, runs every automaton on it, and writes the verdict. */
#ifndef FD_DETECTOR
#define FD_DETECTOR
#include "alarm.c"
#include "conflicts.c"
#include "virtual.c"

enum {
    STATUS_OK,
    SETTLING,
    MISSING,
    WRONG_STEP,
    OUT_OF_RANGE,
    UNBOUNDED,
    BLIND,
    EXTRAPOLATING,
    SEVERAL
};

#define LONGEST_GAP 1000
#define WIDEST 1e12
#define PORTS TABLES.ports

typedef struct {
    Signals signals;
    Alarm alarm;
    int64_t start_up_until, quiet_until;
    int was_alarmed, unbounded, extrapolating, shown, only;
    char failed[FD_AUTOMATA];
#if FD_READING_TESTS
    ReadingTests reading_tests[FD_AUTOMATA];
#endif
    Observer observers[FD_AUTOMATA];
    Tracker trackers[FD_AUTOMATA];
    Scratch scratch;
    CusumTest cusums[FD_AUTOMATA];
    ExtendedObserver extended[FD_VARYING ? FD_AUTOMATA : 1];
} Estimator;

#define FIRST_JUDGING(self) (FD_AUTOMATA == 1 || (self)->only < 0 ? 0 : (self)->only)
#define LAST_JUDGING(self) (FD_AUTOMATA == 1 || (self)->only < 0 ? FD_AUTOMATA - 1 : (self)->only)

static inline void verdict_init(Estimator *self) {
    signals_init(&self->signals);
    self->only = -1;
    alarm_acknowledge(&self->alarm);
    for (int index = 0; index < FD_AUTOMATA; index++) {
        tracker_init(&self->trackers[index]);
        observer_init(&self->observers[index]);
        if (FD_VARYING) self->extended[index].group = -1;
        if (FD_CHANNELS > 0) cusum_init(&self->cusums[index]);
    }
    self->start_up_until = TABLES.settling < START_UP ? TABLES.settling : START_UP;
    self->quiet_until = TABLES.settling;
}

static inline double verdict_show_residuals(const Estimator *self, double *values, const Mode *mode,
                                            const Estimate *estimate) {
    const Reading *now = &self->signals.now;
    double level = 0.0;
    for (int at = 0; at < mode->sensors.size; at++) {
        const Sensor *sensor = &mode->sensors.at[at];
        const double residual =
            now->values[sensor->signal] - evaluate(&sensor->form, estimate->state, now->values);
        double threshold = sensor->threshold;
        if (IS_EXTENDED(estimate)) {
            threshold = extended_error(estimate->extended, sensor->form.terms) +
                        centre_and_radius(now, &sensor->form).radius;
            threshold += now->slack[sensor->signal] + 1e-15;
        } else {
            if (!self->signals.exact)
                threshold += now->slack[sensor->signal] +
                             centre_and_radius(now, &sensor->form).radius - sensor->form.radius;
            threshold += observer_transient(estimate->steady, sensor->form.terms);
        }
        values[PORTS.residuals + TABLES.residual_slots.at[sensor->signal]] =
            threshold < INFINITY ? residual : 0.0;
        level =
            most_of(level, fabs(residual) /
                               (threshold + ESTIMATE_ROUNDING * fabs(now->values[sensor->signal])));
    }
    return level;
}

static inline void verdict_clear_bounds(double *values) {
    for (int state = 0; state < TABLES.state_count; state++) {
        values[PORTS.estimates + 3 * state + 1] = -FD_HUGE;
        values[PORTS.estimates + 3 * state + 2] = FD_HUGE;
    }
}

static inline void verdict_on_any_turn(const Periodic *periodic, double *estimate, double *low,
                                       double *high) {
    const double period = periodic->period, least = periodic->low, most = periodic->high,
                 start = *low, end = *high;
    *low = least, *high = most;
    if (end - start >= period) return;
    *estimate += period * rint(((start + end) / 2 - *estimate) / period);
    if (least > -INFINITY) *low = most_of(start + period * ceil((least - end) / period), least);
    if (most < INFINITY) *high = least_of(end + period * floor((most - start) / period), most);
    if (*estimate < *low)
        *estimate += period * ceil((*low - end) / period);
    else if (*estimate > *high)
        *estimate += period * floor((*high - start) / period);
}

static inline void verdict_show_bounds(Estimator *self, double *values, const Context *context,
                                       const Estimate *estimate) {
    for (int state = 0; state < STATE_COUNT(context->tables); state++) {
        double *shown = values + PORTS.estimates + 3 * context->tables->states.at[state];
        double low = context->self->low[state], high = context->self->high[state];
        const Periodic *periodic = periodic_of(context->tables, state);
        const int group =
                      IS_EXTENDED(estimate) ? estimate->extended->group : estimate->steady->group,
                  converged = !IS_EXTENDED(estimate) && observer_has_converged(estimate->steady);
        shown[0] = estimate->state[state];
        self->unbounded |= high - low >= WIDEST;
        if (periodic) verdict_on_any_turn(periodic, shown, &low, &high);
        if (!(group >= 0 && (converged || (low <= shown[0] && shown[0] <= high))))
            shown[0] = observer_middle(low, high);
        if (high - low >= WIDEST) low = most_of(low, -FD_HUGE), high = least_of(high, FD_HUGE);
        if (FD_AUTOMATA > 1 && low <= shown[2] && high >= shown[1])
            low = most_of(low, shown[1]), high = least_of(high, shown[2]);
        shown[1] = low, shown[2] = high;
    }
}

static void verdict_show_evidence(double *values, int index, const Context *context) {
    const Evidence *evidence = &context->self->evidence;
    const int cause = evidence->cause;
    const int guarded = cause == CAUSE_SILENCE || cause == CAUSE_GUARD || cause == CAUSE_LATE;
    double *shown = values + PORTS.evidence;
    values[PORTS.culprits] = evidence->state >= 0 && FD_MOST_STATES > 0
                                 ? context->tables->states.at[evidence->state] + 1
                                 : 0;
    values[PORTS.culprits + 1] = guarded ? evidence->subject + 1 : 0;
    shown[0] = cause, shown[1] = index, shown[2] = evidence->mode, shown[3] = evidence->subject;
    shown[4] = most_of(evidence->extent.low, -FD_HUGE),
    shown[5] = least_of(evidence->extent.high, FD_HUGE);
    shown[6] = evidence->value;
}

static inline void verdict_show_conflicts(Estimator *self, double *values, int found) {
    self->shown = found;
    for (int bit = 0; bit < 5; bit++) values[PORTS.conflicts + bit] = found >> bit & 1;
    values[PORTS.drifting] = found >> 5;
    if (!found) values[PORTS.culprits] = values[PORTS.culprits + 1] = values[PORTS.evidence] = 0;
}

/* With no reals and no switches, the whole sample is missing. */
static int verdict_advance(Estimator *self, double *values, int64_t number, const double *reals,
                           const double *switches, const double *slack, int found) {
    Signals *signals = &self->signals;
    const int starting = number <= self->start_up_until;
    const int enabled = number >= self->quiet_until ? TABLES.conflicts : 0;
    const int tolerant = enabled && !alarm_would_rise(&self->alarm, number);
    double level = 0.0;
    signals->number = number;
    signals_read_reals(signals, reals, slack, !starting);
    signals_delay_inputs(signals, number >= self->start_up_until);
    signals_read_switches(signals, switches, !starting);
    self->unbounded = self->extrapolating = 0;
    values[PORTS.blind] = 0;
    if (FD_AUTOMATA > 1) verdict_clear_bounds(values);
    for (int index = FIRST_JUDGING(self); index <= LAST_JUDGING(self); index++) {
        Tracker *tracker = &self->trackers[index];
        Observer *observer = &self->observers[index];
        const Automaton *tables = &TABLES.automata.at[index];
        const Context context = {
            tracker, tables, signals, &self->scratch, {tables, &self->scratch.buffers}};
        Estimate estimate = {observer, 0, observer->estimate};
        const Mode *mode;
        int conflicts;
        if (starting)
            tracker_admit(tracker, context.tables, self->start_up_until > START_UP, number);
        signals_count_timing(signals, tables->states.size > 0);
        conflicts = tracker_advance(&context, TABLES.conflicts & CONFLICT_D, tolerant) & enabled;
        if (tracker->blind) values[PORTS.blind] = 1;
#if FD_VARYING
        if (tables->varying) {
            estimate.extended = &self->extended[index],
            estimate.state = self->extended[index].filter.centre;
            mode = extended_advance(&self->extended[index], &context,
                                    tracker->has_step ? &tracker->step : 0, tolerant && conflicts);
        } else
#endif
            mode = observer_advance(observer, &context, tolerant && conflicts);
        if (mode) {
            level = most_of(level, verdict_show_residuals(self, values, mode, &estimate));
            if (mode->readers.size && enabled)
                conflicts |= paper_conflicts(&context, mode, &estimate, enabled);
        }
        if (FD_CHANNELS > 0 && (TABLES.conflicts & CONFLICT_F) != 0) {
            const int drifts = IS_EXTENDED(&estimate)
                                   ? !conflicts && extended_test(&self->extended[index], &context)
                                   : cusum_advance(&self->cusums[index], &context, conflicts != 0);
            if (!enabled || ((drifts || conflicts) && !tolerant))
                IS_EXTENDED(&estimate) ? extended_forget(&self->extended[index])
                                       : cusum_forget(&self->cusums[index]);
            if (drifts && enabled) conflicts |= CONFLICT_F;
            for (int at = 0; !IS_EXTENDED(&estimate) && at < tables->signals.size; at++)
                if (self->cusums[index].group >= 0 && tables->signals.at[at] < FD_REALS)
                    signals->missing |= signals->ignored[tables->signals.at[at]];
        }
#if FD_READING_TESTS
        if (starting)
            virtual_forget(&self->reading_tests[index]);
        else if (virtual_advance(&self->reading_tests[index], tables, signals, &tracker->evidence,
                                 self->alarm.up))
            conflicts |= CONFLICT_D & enabled;
        self->extrapolating |= self->reading_tests[index].extrapolating;
#endif
        if (conflicts && !found) verdict_show_evidence(values, index, &context);
        found |= conflicts, self->failed[index] |= conflicts != 0;
        values[PORTS.modes + index] = tracker->occupied_count == 1 ? tracker->occupied[0] + 1 : 0;
        verdict_show_bounds(self, values, &context, &estimate);
    }
    signals_count_timing(signals, 1);
    values[PORTS.residual_level] = level;
    values[PORTS.residual_alarm] = level > 1 && number >= self->quiet_until;
    return found;
}

static inline void verdict_restart(Estimator *self, int64_t number, int64_t start_up) {
    self->signals.number = number - 1;
    signals_forget(&self->signals);
    self->start_up_until = number + start_up;
    if (self->quiet_until < number + start_up) self->quiet_until = number + start_up;
}

static inline void verdict_judge(Estimator *self, double *values, int64_t number, double time,
                                 const double *reals, const double *switches, const double *slack) {
    const int64_t gap = number - self->signals.number - 1;
    int found = 0, missed = gap > LONGEST_GAP;
    memset(self->failed, 0, sizeof self->failed);
    if (missed)
        verdict_restart(self, number, 0);
    else
        for (int64_t blank = number - gap; blank < number; blank++)
            found = verdict_advance(self, values, blank, 0, 0, 0, found),
            missed |= self->signals.missing;
    found = verdict_advance(self, values, number, reals, switches, slack, found);

    alarm_advance(&self->alarm, number, found);
    values[PORTS.alarm] = self->alarm.up;
    if (self->alarm.up && !self->was_alarmed)
        self->was_alarmed = 1, values[PORTS.alarm_time] = time;
    if (found || self->shown) verdict_show_conflicts(self, values, found);
    values[PORTS.status] = self->signals.missing || missed ? MISSING
                           : number < self->quiet_until    ? SETTLING
                           : self->signals.out_of_range    ? OUT_OF_RANGE
                           : self->unbounded               ? UNBOUNDED
                           : values[PORTS.blind] != 0      ? BLIND
                           : self->extrapolating           ? EXTRAPOLATING
                                                           : STATUS_OK;
}

/* What a sensor can read from the states in a box, in any mode that is possible. */
static inline Interval verdict_reading_range(Estimator *self, int index, int signal,
                                             const double *low, const double *high) {
    const Automaton *tables = &TABLES.automata.at[index];
    const Tracker *tracker = &self->trackers[index];
    const Interval any = {-INFINITY, INFINITY};
    Interval whole = {INFINITY, -INFINITY};
    for (int place = 0; place < tracker->occupied_count; place++) {
        const Mode *mode = &tables->modes.at[tracker->occupied[place]];
        Interval own;
        int at = 0;
        while (at < mode->sensors.size && mode->sensors.at[at].signal != signal) at++;
        if (at == mode->sensors.size) return any;
        if (IS_NONLINEAR(mode->output_equations)) {
            Sensing *sensing = &self->scratch.sensing;
            const Box box = local_limits(tables, low, high);
            sensing_linearise(sensing, &self->scratch.local.flow.relaxations, mode, &box,
                              STATE_COUNT(tables), &self->signals.now, sensing->allowed);
            own = sensing->allowed[at];
        } else {
            const Ball rest = centre_and_radius(&self->signals.now, &mode->sensors.at[at].form);
            own = box_extent(mode->sensors.at[at].form.terms, low, high);
            own.low += rest.centre - rest.radius, own.high += rest.centre + rest.radius;
        }
        whole.low = least_of(whole.low, own.low), whole.high = most_of(whole.high, own.high);
    }
    return whole.low <= whole.high ? whole : any;
}

/* An outer bound on what an honest sensor reads at the sample just judged. */
static inline Interval verdict_expected(Estimator *self, int signal) {
    Interval found = {-INFINITY, INFINITY};
    for (int index = FIRST_JUDGING(self); index <= LAST_JUDGING(self); index++) {
        const Interval own = verdict_reading_range(self, index, signal, self->trackers[index].low,
                                                   self->trackers[index].high);
#if FD_READING_TESTS
        const Interval soft =
            virtual_range(&self->reading_tests[index], &TABLES.automata.at[index], signal, 0);
        found.low = most_of(found.low, soft.low), found.high = least_of(found.high, soft.high);
#endif
        found.low = most_of(found.low, own.low), found.high = least_of(found.high, own.high);
    }
    return found;
}

#endif
