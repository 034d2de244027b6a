#ifndef FD_DRIFT
#define FD_DRIFT
#include "tracker.c"

#define DRIFT_SIZES 18
#define SETTLED_IN 0.05

typedef struct {
    double estimate[MOST_STATES], doubt, blur, sums[AT_LEAST_ONE(FD_WATCHES)][DRIFT_SIZES];
    int group;
} Drift;

static inline void drift_init(Drift *self) { self->doubt = INFINITY, self->group = -1; }

static inline void drift_forget(Drift *self) { memset(self->sums, 0, sizeof self->sums); }

static inline void drift_restart(Drift *self, const Job *job, const Mode *mode) {
    const double *low = job->self->low, *high = job->self->high, *reach = mode->drifts.reach.at;
    double doubt = 0.0;
    for (int at = 0; at < STATE_COUNT(job->tables); at++)
        if (reach[at] != 0) doubt += reach[at] * (high[at] - low[at]) / 2;
    if (!(doubt < self->doubt / 100)) return;
    self->doubt = doubt, self->blur = 0.0;
    for (int at = 0; at < STATE_COUNT(job->tables); at++)
        self->estimate[at] = high[at] - low[at] < INFINITY ? (low[at] + high[at]) / 2 : 0.0;
}

static inline void drift_allow_for_slack(Drift *self, const Job *job, const Mode *mode,
                                         double *errors) {
    const Reading *now = &job->signals->now;
    double moved[MOST_STATES] = {0.0};
    for (int at = 0; at < STATE_COUNT(job->tables); at++)
        moved[at] = reading_surplus(signals_acting(job->signals), &mode->step.at[at]);
    for (int index = 0; index < mode->sensors.size; index++) {
        const Sensor *sensor = &mode->sensors.at[index];
        errors[index] = now->slack[sensor->signal] + reading_surplus(now, &sensor->form);
        for (int at = 0; at < sensor->form.terms.size; at++)
            errors[index] +=
                fabs(sensor->form.terms.at[at].gain) * moved[sensor->form.terms.at[at].column];
    }
    for (int index = 0; index < mode->sensors.size; index++) {
        const TermList correction = mode->drifts.corrections.at[index];
        for (int at = 0; at < correction.size; at++)
            moved[correction.at[at].column] += fabs(correction.at[at].gain) * errors[index];
    }
    if (self->blur > 1e-30) self->blur *= mode->drifts.decay;
    for (int at = 0; at < STATE_COUNT(job->tables); at++)
        self->blur += mode->drifts.reach.at[at] * moved[at];
}

static inline int drift_follow(Drift *self, const Job *job, const Mode *mode) {
    const Drifts *tables = &mode->drifts;
    const double *now = job->signals->now.values, doubt = self->doubt, blur = self->blur;
    double estimate[MOST_STATES] = {0.0}, innovations[MOST_SENSORS] = {0.0},
           largest = TABLES.drift_threshold, shift = 0.0;
    double errors[MOST_SENSORS] = {0.0};
    int signal = -1;
    for (int at = 0; at < STATE_COUNT(job->tables); at++)
        estimate[at] =
            evaluate(&mode->step.at[at], self->estimate, signals_acting(job->signals)->values);
    for (int at = 0; at < mode->sensors.size; at++)
        innovations[at] =
            now[mode->sensors.at[at].signal] - evaluate(&mode->sensors.at[at].form, estimate, now);
    for (int index = 0; index < mode->sensors.size; index++) {
        const TermList correction = tables->corrections.at[index];
        for (int at = 0; at < correction.size; at++)
            estimate[correction.at[at].column] += correction.at[at].gain * innovations[index];
    }
    memcpy(self->estimate, estimate, sizeof estimate);
    drift_allow_for_slack(self, job, mode, errors);
    if (doubt > 1e-30) self->doubt = doubt * tables->decay;
    for (int index = 0; doubt <= SETTLED_IN && index < tables->watches.size; index++) {
        const Watch *watch = &tables->watches.at[index];
        double value = 0.0, bias = watch->bias + doubt + blur, *sums = self->sums[index];
        for (int at = 0; at < watch->weights.size; at++)
            value += watch->weights.at[at] * innovations[at],
                bias += fabs(watch->weights.at[at]) * errors[at];
        for (int at = 0; at < DRIFT_SIZES; at++) {
            const double reach = (1 << at % (DRIFT_SIZES / 2)) / 64.0,
                         size = at < DRIFT_SIZES / 2 ? reach : -reach;
            sums[at] = most_of(sums[at] + size * value - reach * (bias + reach / 2), 0.0);
            if (sums[at] > largest) largest = sums[at], signal = watch->signal, shift = size;
        }
    }
    if (signal >= 0)
        evidence_note(&job->self->evidence, CAUSE_DRIFT, job->self->occupied[0], signal, -1,
                      NO_EXTENT, shift);
    return signal >= 0;
}

static inline int drift_advance(Drift *self, const Job *job, int conflict) {
    const Tracker *tracker = job->self;
    const Automaton *tables = job->tables;
    const Mode *mode = &tables->modes.at[tracker->occupied[0]];
    int group = mode->drifts.group, found;
    for (int at = 1; at < tracker->occupied_count; at++)
        if (tables->modes.at[tracker->occupied[at]].drifts.group != group) group = -1;
    if (group != self->group || tracker->jumped) drift_forget(self), self->doubt = INFINITY;
    if ((self->group = group) < 0) return 0;
    for (int at = 0; at < tables->signals.size; at++)
        conflict |= job->signals->now.slack[tables->signals.at[at]] == INFINITY ||
                    signals_acting(job->signals)->slack[tables->signals.at[at]] == INFINITY;
    if (conflict) self->doubt = INFINITY;
    found = self->doubt < INFINITY && drift_follow(self, job, mode);
    if (self->doubt > SETTLED_IN) drift_restart(self, job, mode);
    return found;
}

#endif
