/* A virtual sensor's residual, and a reading that stands still. See virtual.py. */
#ifndef FD_VIRTUAL
#define FD_VIRTUAL
#include "conflicts.c"

#define EXTRAPOLATION 3.0
#define NOTABLE_WIDENING 0.5
#define CONDITION_ROUNDING 1e-9
#define FURTHEST_REGRESSOR 100.0

typedef struct {
    double centres[AT_LEAST_ONE(FD_REGRESSORS)], radii[AT_LEAST_ONE(FD_REGRESSORS)];
    double lows[AT_LEAST_ONE(FD_AVERAGES)], highs[AT_LEAST_ONE(FD_AVERAGES)];
    double last;
    int repeats, extrapolating, started, stayed;
} ReadingTests;

#if FD_READING_TESTS
static inline void virtual_forget(ReadingTests *self) {
    for (int at = 0; at < FD_REGRESSORS; at++) self->centres[at] = 0.0, self->radii[at] = 1.0;
    for (int at = 0; at < FD_AVERAGES; at++) self->lows[at] = self->highs[at] = 0.0;
    self->last = 0.0, self->repeats = -1, self->extrapolating = self->started = self->stayed = 0;
}

static inline int virtual_is_missing(const Regressor *regressor, const Signals *signals) {
    if (regressor->is_switch)
        return FD_SWITCHES == 0 || signals->known_at[regressor->signal] != signals->number;
    return signals->now.slack[regressor->signal] == INFINITY;
}

static inline Ball virtual_scaled(const Regressor *regressor, const Signals *signals) {
    const int at = regressor->signal;
    Ball ball = {0.0, regressor->furthest};
    if (virtual_is_missing(regressor, signals)) return ball;
    if (regressor->is_switch) {
        ball.centre = (signals->levels[at] - regressor->centre) * regressor->scale;
        ball.radius = 0.0;
    } else {
        ball.centre = (signals->now.values[at] - regressor->centre) * regressor->scale;
        ball.radius = signals->now.radii[at] * regressor->scale;
    }
    return ball;
}

static inline int virtual_applies(ReadingTests *self, const VirtualSensor *sensor,
                                  const Signals *signals) {
    const Regressor *condition;
    if (sensor->dwell < 0) return 1;
    condition = &sensor->regressors.at[sensor->regressors.size - 1];
    if (virtual_is_missing(condition, signals))
        self->stayed -= self->stayed > 0;
    else if (fabs(virtual_scaled(condition, signals).centre) <= 1 + CONDITION_ROUNDING)
        self->stayed += self->stayed <= sensor->dwell;
    else
        self->stayed = 0;
    return self->stayed > sensor->dwell;
}

/* Also raises *widest to the part of the radius that is for extrapolation. */
static Ball virtual_predict(const ReadingTests *self, const Predictor *predictor, double *widest) {
    const double *centres = self->centres, *radii = self->radii;
    Ball ball = {predictor->offset, 0.0};
    double widening = 0.0;
    for (int at = 0; at < predictor->products.size; at++) {
        const double gain = predictor->products.at[at].gain;
        const int left = predictor->products.at[at].left, right = predictor->products.at[at].right;
        double term = centres[left], furthest = fabs(centres[left]) + radii[left];
        if (right >= 0) term *= centres[right], furthest *= fabs(centres[right]) + radii[right];
        ball.centre += gain * term;
        ball.radius += fabs(gain) * (furthest - fabs(term));
        widening += EXTRAPOLATION * fabs(gain) * most_of(furthest - 1, 0.0);
    }
    ball.radius += widening;
    *widest = most_of(*widest, widening);
    return ball;
}

static inline Interval virtual_range(const ReadingTests *self, const Automaton *tables, int signal,
                                     int averaged) {
    const VirtualSensor *sensor = tables->virtuals.at;
    const Interval any = {-INFINITY, INFINITY};
    Interval found = {INFINITY, -INFINITY};
    double reach = INFINITY, widening = 0.0;
    if (!tables->virtuals.size || sensor->signal != signal || self->stayed <= sensor->dwell)
        return any;
    for (int at = 0; at < sensor->averages.size; at++)
        if (averaged || sensor->averages.at[at].pole == 0)
            reach = least_of(reach, sensor->averages.at[at].bound + TABLES.reals.at[signal].noise);
    for (int at = 0; at < sensor->predictors.size; at++) {
        const Ball ball = virtual_predict(self, &sensor->predictors.at[at], &widening);
        found.low = least_of(found.low, ball.centre - ball.radius - reach);
        found.high = most_of(found.high, ball.centre + ball.radius + reach);
    }
    return found;
}

static int virtual_strays(ReadingTests *self, const VirtualSensor *sensor, const Signals *signals,
                          Evidence *evidence, int alarmed) {
    const Reading *now = &signals->now;
    const int count = sensor->predictors.size;
    double *centres = self->centres, *radii = self->radii, widening = 0.0;
    Ball predictions[AT_LEAST_ONE(FD_AVERAGES)];
    int failed = 0;
    for (int at = 0; at < sensor->regressors.size; at++) {
        const Regressor *regressor = &sensor->regressors.at[at];
        Ball input = virtual_scaled(regressor, signals);
        const double pole = regressor->pole;
        const double doubt =
            least_of(most_of(fabs(input.centre) + input.radius, 1.0), regressor->furthest);
        double centre;
        if (!self->started) radii[at] = doubt;
        if (alarmed && pole != 0) input.centre = 0.0, input.radius = doubt;
        centre = pole * centres[at] + (1 - pole) * input.centre;
        centres[at] = least_of(most_of(centre, -FURTHEST_REGRESSOR), FURTHEST_REGRESSOR);
        radii[at] = pole * radii[at] + (1 - pole) * input.radius;
    }
    self->started = 1, self->extrapolating = 0;
    if (!virtual_applies(self, sensor, signals)) return 0;
    for (int at = 0; at < count; at++)
        predictions[at] = virtual_predict(self, &sensor->predictors.at[at], &widening);
    self->extrapolating = 1;
    for (int first = 0; first < sensor->averages.size; first += count) {
        const double pole = sensor->averages.at[first].pole;
        const double bound = sensor->averages.at[first].bound;
        const Interval allowed = {-bound, bound};
        double lowest = INFINITY, highest = -INFINITY, top = -INFINITY, bottom = INFINITY;
        if (now->slack[sensor->signal] == INFINITY) {
            self->extrapolating &= widening > NOTABLE_WIDENING * bound;
            continue;
        }
        for (int at = first; at < first + count; at++) {
            const double residual = now->values[sensor->signal] - predictions[at - first].centre;
            const double reach = predictions[at - first].radius + now->radii[sensor->signal];
            const double low = pole * self->lows[at] + (1 - pole) * (residual - reach);
            const double high = pole * self->highs[at] + (1 - pole) * (residual + reach);
            lowest = least_of(lowest, low), highest = most_of(highest, high);
            top = most_of(top, low), bottom = least_of(bottom, high);
            self->lows[at] = least_of(most_of(low, -bound), bound);
            self->highs[at] = least_of(most_of(high, -bound), bound);
        }
        self->extrapolating &= most_of(widening, (top - bottom) / 2) > NOTABLE_WIDENING * bound;
        if (lowest > bound || highest < -bound) {
            failed = 1;
            evidence_note(evidence, CAUSE_VIRTUAL, 0, sensor->signal, -1, allowed,
                          lowest > bound ? lowest : highest);
        }
    }
    return failed;
}

static int virtual_stands_still(ReadingTests *self, const Standstill *standstill,
                                const Signals *signals, Evidence *evidence) {
    const double value = signals->now.values[standstill->signal];
    if (signals->now.slack[standstill->signal] == INFINITY) return 0;
    self->repeats =
        value == self->last ? self->repeats + (self->repeats <= standstill->longest) : 0;
    self->last = value;
    if (self->repeats <= standstill->longest) return 0;
    for (int at = 0; at < standstill->rests.size; at++)
        if (value == standstill->rests.at[at]) return 0;
    evidence_note(evidence, CAUSE_FROZEN, 0, standstill->signal, -1, NO_EXTENT, value);
    return 1;
}

static inline int virtual_advance(ReadingTests *self, const Automaton *tables,
                                  const Signals *signals, Evidence *evidence, int alarmed) {
    int failed = 0;
    if (tables->virtuals.size)
        failed |= virtual_strays(self, tables->virtuals.at, signals, evidence, alarmed);
    if (tables->standstills.size)
        failed |= virtual_stands_still(self, tables->standstills.at, signals, evidence);
    return failed;
}
#endif

#endif
