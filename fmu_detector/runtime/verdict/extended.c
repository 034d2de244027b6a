/* The observer and Conflict F where no steady-state gain serves. See extended.py. */
#ifndef FD_EXTENDED
#define FD_EXTENDED
#include "cusum.c"

#define SIGNATURE_GROWTH (1 + 1.0 / 256)
#define SCALE_SMOOTHING (1.0 / 32)
#define MOST_CHANNELS AT_LEAST_ONE(FD_CHANNELS)

typedef struct {
    double value, variance, bias, scale, sums[SHIFT_COUNT];
    Vector signature;
} Channel;

typedef struct {
    Zonotope filter;
    double generators[LOCAL_STATES * OBSERVER_STRIDE];
    Vector radii;
    Box start;
    int group, has_start;
    Channel channels[MOST_CHANNELS];
} ExtendedObserver;

static inline double extended_error(const ExtendedObserver *self, TermList terms) {
    double total = 0.0;
    for (int at = 0; at < terms.size; at++)
        total += fabs(terms.at[at].gain) * self->radii[terms.at[at].column];
    return total;
}

static inline void extended_forget(ExtendedObserver *self) {
    for (int at = 0; at < FD_CHANNELS; at++) clear(self->channels[at].sums, SHIFT_COUNT);
}

static inline int extended_test(ExtendedObserver *self, const Context *context) {
    const SensorList sensors = context->tables->modes.at[context->self->occupied[0]].sensors;
    double largest = TABLES.drift_threshold, shift = 0.0;
    int signal = -1;
    for (int at = 0; at < FD_CHANNELS; at++) {
        Channel *channel = &self->channels[at];
        double mean = channel->scale != 0 ? channel->scale : channel->variance;
        if (!(channel->variance > 0)) continue;
        mean = channel->scale = mean + SCALE_SMOOTHING * (channel->variance - mean);
        if (cusum_accumulate(channel->sums, channel->value / sqrt(mean), channel->variance / mean,
                             channel->bias / sqrt(mean), &largest, &shift))
            signal = sensors.at[at].signal;
    }
    if (signal >= 0)
        evidence_note(&context->self->evidence, CAUSE_DRIFT, context->self->occupied[0], signal, -1,
                      NO_EXTENT, shift);
    return signal >= 0;
}

/* `step` is the tracker's, if it has one. */
static inline int extended_predict(ExtendedObserver *self, const Context *context, const Mode *mode,
                                   const Linearisation *step) {
    const int size = STATE_COUNT(context->tables), random = mode->noise.equations.rows.size;
    const Equations *equations = random ? &mode->noise.equations : &mode->state_equations;
    const Reading *acting = signals_acting(context->signals);
    Local *local = &context->scratch->local;
    Buffers *buffers = context->work.buffers;
    SharedColumns shared = {0, MOST_SHARED, 0, equations->shared.at};
    if (!self->has_start) return 0;
    if (!equations->rows.size) {
        Linearisation *plain = &local->flow.step;
        for (int at = 0; at < size; at++) {
            const Ball ball = centre_and_radius(acting, &mode->step.at[at]);
            dense(plain->matrix[at], mode->step.at[at].terms, size);
            plain->centre[at] = ball.centre, plain->radius[at] = ball.radius;
        }
        plain->count = 0, step = plain;
    } else if (!step || random || context->tables->periodic.size) {
        step = local_linearised_step(local, context->tables, equations, self->start.low,
                                     self->start.high, acting, MOST_STEPS);
    }
    if (!step) return 0;
    for (int at = 0; at < size; at++)
        if (!(whole_radius(step->radius[at], step->shared[at], step->count) < VAST)) return 0;
    shared.at = step->shared[0], shared.count = step->count;
    zonotope_confine(&self->filter, self->generators, self->start.low, self->start.high,
                     &buffers->zonotope);
    zonotope_move(&self->filter, self->generators, step->matrix, step->centre, step->radius, shared,
                  &buffers->zonotope);
    for (int index = 0; index < mode->noise.sigmas.size && index < FD_CHANNELS; index++) {
        Vector moved = {0.0};
        for (int at = 0; at < size; at++)
            moved[at] =
                dot(step->matrix[at], self->channels[index].signature, size) / SIGNATURE_GROWTH;
        memcpy(self->channels[index].signature, moved, sizeof moved);
    }
    return !zonotope_is_lost(&self->filter);
}

/* Gives the bound on each state's error, too. Returns 0 if the filter's turn is lost. */
static inline int extended_box(const ExtendedObserver *self, const Context *context,
                               double deviations, Box *box, double *radii) {
    int kept = 1;
    for (int state = 0; state < STATE_COUNT(context->tables); state++) {
        const Periodic *periodic = periodic_of(context->tables, state);
        const double centre = self->filter.centre[state],
                     bounded = zonotope_radius(&self->filter, self->generators, state);
        double least = context->self->low[state], most = context->self->high[state];
        radii[state] =
            bounded + deviations * zonotope_norm(self->filter.factor[state], self->filter.size);
        box->low[state] = centre - (radii[state] + ROUNDING * fabs(centre));
        box->high[state] = centre + (radii[state] + ROUNDING * fabs(centre));
        if (periodic && most - least + 2 * bounded < periodic->period / 2) {
            const double shift =
                periodic->period * rint((centre - (least + most) / 2) / periodic->period);
            least += shift, most += shift;
        } else if (periodic) {
            kept &= !(most - least < periodic->period / 8);
            continue;
        }
        if (least <= box->high[state] && most >= box->low[state])
            box->low[state] = most_of(box->low[state], least),
            box->high[state] = least_of(box->high[state], most);
    }
    return kept;
}

static inline void extended_correct(ExtendedObserver *self, const Context *context,
                                    const Mode *mode) {
    const int size = STATE_COUNT(context->tables), random = mode->noise.sigmas.size;
    const Reading *now = &context->signals->now;
    for (int at = 0; at < mode->sensors.size; at++) {
        const Sensor *sensor = &mode->sensors.at[at];
        const Ball ball = sensed(sensor, now);
        Innovation found;
        Vector row;
        if (!(ball.radius < FD_HUGE)) continue;
        dense(row, sensor->form.terms, size);
        zonotope_update(&self->filter, self->generators, row, ball.centre,
                        ball.radius - (random ? mode->noise.random.at[at] : 0.0),
                        random ? mode->noise.sigmas.at[at] : 0.0, &found,
                        &context->work.buffers->zonotope);
        for (int index = 0; index < random && index < FD_CHANNELS; index++) {
            Channel *channel = &self->channels[index];
            const double signature = (index == at) - dot(row, channel->signature, size),
                         weight = signature / found.variance;
            add_scaled(channel->signature, signature, found.gain, size);
            channel->value += weight * found.value, channel->variance += weight * signature;
            channel->bias += fabs(weight) * found.bound;
        }
    }
}

static inline const Mode *extended_advance(ExtendedObserver *self, const Context *context,
                                           const Linearisation *step, int outlier) {
    const Tracker *tracker = context->self;
    const Automaton *tables = context->tables;
    const Mode *mode = &tables->modes.at[tracker->occupied[0]];
    const int size = STATE_COUNT(tables), last = self->group;
    const double deviations = mode->noise.sigmas.size ? TABLES.confidence : 0.0;
    int followed;
    Box box;
    self->group = mode->filter.group;
    for (int at = 1; at < tracker->occupied_count; at++)
        if (tables->modes.at[tracker->occupied[at]].filter.group != mode->filter.group)
            self->group = -1;
    for (int at = 0; at < FD_CHANNELS; at++)
        self->channels[at].value = self->channels[at].variance = self->channels[at].bias = 0.0;
    if (self->group < 0) return self->has_start = 0, (const Mode *)0;
    if (self->group != last) memset(self->channels, 0, sizeof self->channels);
    followed = !tracker->jumped && extended_predict(self, context, mode, step) &&
               extended_box(self, context, deviations, &box, self->radii);
    if (!followed) {
        zonotope_init(&self->filter, tracker->low, tracker->high, size,
                      OBSERVER_MEMORY * (size + mode->sensors.size), OBSERVER_STRIDE);
        memset(self->channels, 0, sizeof self->channels);
    }
    if (mode->output_equations.rows.size) {
        box = followed ? local_limits(tables, box.low, box.high)
                       : local_limits(tables, tracker->low, tracker->high);
        sensing_linearise(&context->scratch->sensing, &context->scratch->local.flow.relaxations,
                          mode, &box, size, &context->signals->now, 0);
        mode = &context->scratch->sensing.mode;
    }
    if (followed && !outlier) extended_correct(self, context, mode);
    self->has_start = extended_box(self, context, deviations, &self->start, self->radii);
    for (int at = 0; at < size; at++)
        if (mode->filter.theta.at[at] != 0) self->radii[at] = mode->filter.theta.at[at];
    return mode;
}

#endif
