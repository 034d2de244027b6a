/* One sample's signals: Real values with their error bounds, and the edges of the switches. */
#ifndef FD_SIGNALS
#define FD_SIGNALS
#include "pulses.c"

#define UNKNOWN (-1)
#define LONG_AGO (-(INT64_C(1) << 40))
#define START_UP 3
#define MOST_STATES AT_LEAST_ONE(FD_MOST_STATES)
/* A constant where every automaton is the same size, so that loops unroll. */
#define STATES_IN(count) \
    (FD_MOST_STATES == FD_FEWEST_STATES || (count) > FD_MOST_STATES ? FD_MOST_STATES : (count))
#define STATE_COUNT(tables) STATES_IN((tables)->states.size)

typedef struct {
    double values[AT_LEAST_ONE(FD_READINGS)];
    double radii[AT_LEAST_ONE(FD_READINGS)];
    double slack[AT_LEAST_ONE(FD_READINGS)];
    int out_of_range;
} Reading;

typedef struct {
    double centre, radius;
} Ball;

typedef struct {
    int edge;
    int64_t since;
} Edge;

typedef struct {
    double last;
    int64_t changed_at, heard_at;
    int holds, is_waiting;
} SlowSensor;

typedef struct {
    int64_t number; /* plus 1, so that 0 is none */
    double value, radius, slack;
} PastInput;

typedef struct {
    int64_t number;
    Reading now, before;
    int missing, exact, out_of_range;
#if FD_NEAREST
    double timing[AT_LEAST_ONE(FD_REALS)];
    int untimed;
#endif
    int levels[AT_LEAST_ONE(FD_SWITCHES)], raw[AT_LEAST_ONE(FD_SWITCHES)];
    int64_t debounce_until[AT_LEAST_ONE(FD_SWITCHES)];
    int64_t known_at[AT_LEAST_ONE(FD_SWITCHES)];
    int64_t last_possible[AT_LEAST_ONE(2 * FD_SWITCHES)];
    char ignored[FD_REALS + FD_SWITCHES];
    int edge_count;
    Edge edges[AT_LEAST_ONE(2 * FD_SWITCHES)];
#if FD_MOVING_INPUTS
    double changes[FD_REALS];
#endif
#if FD_SLOW_SENSORS
    SlowSensor held[FD_REALS];
#endif
#if FD_DELAYS
    PastInput past_inputs[FD_DELAYS][FD_LONGEST_DELAY + 2];
#endif
} Signals;

static inline Ball centre_and_radius(const Reading *reading, const Affine *form) {
    Ball ball = {form->offset, form->radius};
    for (int at = 0; at < form->drives.size; at++) {
        const Drive *drive = &form->drives.at[at];
        ball.centre += drive->gain * reading->values[drive->signal];
        ball.radius += drive->radius_gain * reading->radii[drive->signal];
    }
    return ball;
}

static inline double reading_extra_radius(const Reading *reading, const Affine *form) {
    double total = 0.0;
    for (int at = 0; at < form->drives.size; at++) {
        const int signal = form->drives.at[at].signal;
        total += form->drives.at[at].radius_gain *
                 least_of(reading->slack[signal], reading->radii[signal]);
    }
    return total;
}

static inline const Reading *signals_acting(const Signals *self) {
    return TABLES.input_acts_after ? &self->before : &self->now;
}

#if FD_SLOW_SENSORS
static inline void signals_forget_sensors(Signals *self, int64_t number) {
    const SlowSensor unheard = {INFINITY, LONG_AGO, number + START_UP, 0, 0};
    for (int index = 0; index < FD_REALS; index++) self->held[index] = unheard;
}

static inline int signals_is_new(Signals *signals, int index, double value, int trusted) {
    SlowSensor *self = &signals->held[index];
    const int64_t number = signals->number, every = TABLES.reals.at[index].every;
    const double last = self->last;
    int64_t since;
    if (every == 1) return 1;
    self->last = fabs(value) < INFINITY ? value : INFINITY;
    if (self->last < INFINITY) {
        if (trusted && (last < INFINITY ? value != last : !self->holds)) self->changed_at = number;
        self->holds |= trusted && value == last;
        if (self->changed_at != LONG_AGO) self->heard_at = number;
    } else if (self->holds) {
        self->changed_at = LONG_AGO;
    }
    self->is_waiting = 2 * (number - self->heard_at) <= 3 * every;
    since = number - self->changed_at;
    return self->last < INFINITY && self->changed_at != LONG_AGO && since % every == 0 &&
           (since != every || last == INFINITY);
}
#define IS_WAITING(signals, index) ((signals)->held[index].is_waiting)
#else
#define signals_forget_sensors(self, number) ((void)0)
#define signals_is_new(self, index, value, trusted) ((void)(trusted), 1)
#define IS_WAITING(signals, index) 0
#endif

static inline int signals_is_heard(const Signals *self, int signal) {
    return self->now.slack[signal] < INFINITY ||
           (IS_WAITING(self, signal) && !self->ignored[signal]);
}

#if FD_DELAYS
static inline PastInput signals_recall(Signals *self, int place, int64_t number) {
    const Delay *delay = &TABLES.delays.at[place];
    const Real *real = &TABLES.reals.at[delay->signal];
    const double half = (real->high - real->low) / 2;
    PastInput found = {0, half < INFINITY ? real->low + half : 0.0, half + real->noise, INFINITY};
    if (number >= 0 && self->past_inputs[place][number % (delay->samples + 2)].number == number + 1)
        found = self->past_inputs[place][number % (delay->samples + 2)];
    if (found.slack < INFINITY && (found.value < real->low || found.value > real->high))
        self->out_of_range = self->now.out_of_range = 1;
    self->exact &= found.slack == 0;
    return found;
}

static inline void signals_delay_inputs(Signals *self, int trusted) {
    Reading *now = &self->now;
    for (int place = 0; place < FD_DELAYS; place++) {
        const Delay *delay = &TABLES.delays.at[place];
        const int signal = delay->signal, older = delay->older;
        PastInput acting = {trusted ? self->number + 1 : 0, now->values[signal], now->radii[signal],
                            now->slack[signal]};
        self->past_inputs[place][self->number % (delay->samples + 2)] = acting;
        acting = signals_recall(self, place, self->number - delay->samples);
        if (older >= 0) {
            const PastInput old = signals_recall(self, place, self->number - delay->samples - 1);
            const double apart = fabs(acting.value - old.value) / 2;
            now->values[older] = old.value, now->values[older + 1] = acting.value;
            now->radii[older] = now->radii[older + 1] = most_of(acting.radius, old.radius);
            now->slack[older] = now->slack[older + 1] = most_of(acting.slack, old.slack);
            acting.value = (old.value + acting.value) / 2;
            acting.radius = now->radii[older] + apart, acting.slack = now->slack[older] + apart;
        }
        now->values[signal] = acting.value, now->radii[signal] = acting.radius;
        now->slack[signal] = acting.slack;
#if FD_NEAREST
        self->timing[signal] = 0.0;
#endif
    }
}
#else
#define signals_delay_inputs(self, trusted) ((void)0)
#endif

static inline void signals_init(Signals *self) {
    self->number = -1;
    signals_forget_sensors(self, 0);
    for (int index = 0; index < FD_READINGS; index++)
        self->now.radii[index] = self->now.slack[index] = INFINITY;
    for (int index = 0; index < FD_SWITCHES; index++) {
        self->levels[index] = UNKNOWN;
        self->known_at[index] = self->debounce_until[index] = LONG_AGO;
        self->last_possible[2 * index] = self->last_possible[2 * index + 1] = LONG_AGO;
    }
}

#if FD_MOVING_INPUTS
static inline void signals_span_step(Signals *self, int index) {
    const Reading *now = &self->now;
    Reading *before = &self->before;
    const double change = now->values[index] - before->values[index];
    const double apart = most_of(fabs(change) / 2, fabs(change - self->changes[index]) / 4);
    self->changes[index] = change;
    before->values[index] = (now->values[index] + before->values[index]) / 2;
    before->radii[index] = most_of(now->radii[index], before->radii[index]) + apart;
    before->slack[index] = most_of(now->slack[index], before->slack[index]) + apart;
    self->exact &= before->slack[index] == 0;
}
#else
#define signals_span_step(self, index) ((void)0)
#endif

/* With no values, all are missing. */
static inline void signals_read_reals(Signals *self, const double *values, const double *slack,
                                      int trusted) {
    Reading *now = &self->now;
    if (TABLES.input_acts_after || FD_TRIPS > 0) self->before = *now;
    self->missing = self->out_of_range = now->out_of_range = 0;
    self->exact = 1;
    for (int index = 0; index < FD_REALS; index++) {
        const Real *real = &TABLES.reals.at[index];
        double value = values && !self->ignored[index] ? values[index] : NAN;
#if FD_NEAREST
        self->timing[index] = 0.0;
#endif
        if (signals_is_new(self, index, value, trusted) && fabs(value) < INFINITY) {
            double extra = 0.0;
            if (fabs(value) >= FD_HUGE) value = value > 0 ? FD_HUGE : -FD_HUGE;
            if (slack && slack[index] != 0) {
                extra = fabs(slack[index]);
#if FD_NEAREST
                if (slack[index] < 0) self->timing[index] = extra;
#endif
                self->exact = 0;
            }
            if (value < real->low || value > real->high) self->out_of_range = now->out_of_range = 1;
            now->values[index] = value;
            now->radii[index] = real->noise + extra + ROUNDING * fabs(value);
            now->slack[index] = extra;
        } else {
            const double half = (real->high - real->low) / 2;
            self->missing |= !(IS_WAITING(self, index) || self->ignored[index]);
            self->exact = 0;
            now->values[index] = half < INFINITY ? real->low + half : 0.0;
            now->radii[index] = half + real->noise;
            now->slack[index] = INFINITY;
        }
        if (FD_MOVING_INPUTS > 0 && real->moves) signals_span_step(self, index);
    }
}

#if FD_NEAREST
static inline void signals_count_timing(Signals *self, int counted) {
    if (counted != self->untimed) return;
    self->untimed = !counted;
    for (int index = 0; index < FD_REALS; index++) {
        const double extra = counted ? self->timing[index] : 0.0;
        if (self->timing[index] == 0) continue;
        self->now.radii[index] =
            TABLES.reals.at[index].noise + extra + ROUNDING * fabs(self->now.values[index]);
        self->now.slack[index] = extra;
    }
}
#else
#define signals_count_timing(self, counted) ((void)0)
#endif

static inline void signals_add_edge(Signals *self, int edge, int64_t since) {
    self->edges[self->edge_count].edge = edge;
    self->edges[self->edge_count++].since = since;
}

static void signals_read_change(Signals *self, int index, double value, int trusted) {
    const int64_t number = self->number, since = self->known_at[index] + 1;
    const int pulsed = value >= PULSED;
    const int level = value - (pulsed ? PULSED : 0) > 0.5;
    const int arriving = 2 * index + 1 - level, leaving = 2 * index + level;
    if (value != value) {
        self->missing |= !self->ignored[FD_REALS + index];
        self->last_possible[2 * index] = self->last_possible[2 * index + 1] = number;
        return;
    }
    trusted = trusted && self->levels[index] != UNKNOWN;
    if (pulsed && TABLES.latched.at[index]) {
        self->last_possible[arriving] = self->last_possible[leaving] = number;
        if (trusted) {
            signals_add_edge(self, arriving, since);
            signals_add_edge(self, leaving, since);
        }
    } else if (level != self->levels[index] || since != number) {
        self->last_possible[arriving] = number;
        if (trusted && level != self->levels[index]) signals_add_edge(self, arriving, since);
    }
    self->levels[index] = level;
    self->known_at[index] = number;
}

static inline void signals_read_switches(Signals *self, const double *values, int trusted) {
    self->edge_count = 0;
    for (int index = 0; index < FD_SWITCHES; index++) {
        const int level = self->levels[index], followed = self->known_at[index] == self->number - 1;
        double value = values && !self->ignored[FD_REALS + index] ? values[index] : NAN;
        self->raw[index] = value != value ? UNKNOWN : value - (value >= PULSED ? PULSED : 0) > 0.5;
        if (self->number <= self->debounce_until[index] && followed) value = level;
        if (value != level || !followed) {
            signals_read_change(self, index, value, trusted);
            if (trusted && level != UNKNOWN && level != self->levels[index])
                self->debounce_until[index] = self->number + TABLES.debounced.at[index];
        } else {
            self->known_at[index] = self->number;
        }
    }
}

static inline void signals_forget(Signals *self) {
    signals_forget_sensors(self, self->number);
    for (int index = 0; index < FD_SWITCHES; index++) {
        self->levels[index] = UNKNOWN, self->debounce_until[index] = LONG_AGO;
        self->last_possible[2 * index] = self->last_possible[2 * index + 1] = self->number;
    }
}

#endif
