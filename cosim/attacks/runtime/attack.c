/* The attack block: injects false data into the signals. Its twin attack.py gives the formulas. */
#ifndef FD_ATTACK
#define FD_ATTACK
#include "clock.c"
#include "noise.c"
#include "pulses.c"

enum {
    OFF,
    OFFSET,
    RAMP,
    SCALE,
    SINE,
    FREEZE,
    REPLAY,
    DELAY,
    NOISE,
    DROPOUT,
    SUPPRESS,
    SPOOF,
    PROFILE
};
enum { BAD_KIND = 1, BAD_SIGNAL, BAD_TIME, TOO_LONG, BAD_NOISE };

#define SLOT_PORTS 6
#define SENSOR_STREAM 3
#define NEVER 1.152921504606847e+18 /* 2^60 */
#define PORTS TABLES.ports

typedef struct {
    int index, kind, signal;
    int64_t first, last, length, stored;
    double size, start, period, held;
    double past[FD_HISTORY];
} Slot;

typedef struct {
    int64_t heard_at;
    int is_new;
    double last, reading, sent, lowest;
} Channel;

typedef struct {
    Channel channels[AT_LEAST_ONE(FD_REALS)];
    Noise noise, sensor_noise;
    Pulses pulses;
    int count;
    Slot slots[FD_SLOTS];
} Block;

static inline int64_t attack_samples(double time) {
    const double count = time / FD_PERIOD - TOLERANCE;
    return count > 0 ? (int64_t)ceil(least_of(count, NEVER)) : 0;
}

static inline void slot_init(Slot *self, int index, const double *parameters) {
    self->index = index;
    self->kind = (int)parameters[0];
    self->signal = parameters[1] > 0 ? (int)parameters[1] - 1 : -1;
    self->size = parameters[2], self->start = parameters[3], self->period = parameters[5];
    self->first = attack_samples(self->start), self->last = attack_samples(parameters[4]);
    self->length = self->kind == REPLAY || self->kind == DELAY ? attack_samples(self->size) : 0;
    self->held = 0.0, self->stored = 0;
}

static inline int slot_problem(const Slot *self) {
    const int kind = self->kind, on_switch = self->signal >= FD_REALS;
    if (kind <= OFF || kind > PROFILE || (kind == PROFILE && !TABLES.profiles.at[self->index].size))
        return BAD_KIND;
    if (self->signal < 0 || self->signal >= FD_REALS + FD_SWITCHES ||
        (kind != DELAY && on_switch != (kind == SUPPRESS || kind == SPOOF)))
        return BAD_SIGNAL;
    if (!(self->start >= 0 && self->last >= self->first && fabs(self->size) < INFINITY))
        return BAD_TIME;
    if ((kind == SINE && !(self->period > 0)) ||
        ((kind == REPLAY || kind == DELAY) && self->length < 1))
        return BAD_TIME;
    return self->length > FD_HISTORY ? TOO_LONG : 0;
}

static inline double slot_remember(Slot *self, int64_t number, double value) {
    double old;
    if (self->stored < self->length) {
        self->past[self->stored++] = value;
        return self->past[0];
    }
    old = self->past[number % self->length];
    self->past[number % self->length] = value;
    return old;
}

static inline double attack_tamper(Block *self, Slot *slot, double value, int64_t number) {
    const int kind = slot->kind;
    const int recording =
        kind == DELAY || (kind == REPLAY && (number < slot->first || number == 0));
    const double old = recording ? slot_remember(slot, number, value) : value;
    const double size = slot->size, elapsed = (double)number * FD_PERIOD - slot->start;
    const FloatList profile = TABLES.profiles.at[slot->index];
    if (number == 0 || number == (kind == SUPPRESS ? slot->first - 1 : slot->first))
        slot->held = value;
    if (number < slot->first || number >= slot->last) return value;
    switch (kind) {
    case OFFSET: return value + size;
    case RAMP: return value + size * elapsed;
    case SCALE: return value * size;
    case SINE: return value + size * sin(2 * FD_PI * elapsed / slot->period);
    case FREEZE:
    case SUPPRESS: return slot->held;
    case REPLAY: return slot->past[number % slot->stored];
    case NOISE: return value + noise_draw(&self->noise, NOISE_UNIFORM, size);
    case DROPOUT: return noise_uniform(&self->noise) < size ? NAN : value;
    case SPOOF: return size != 0;
    case PROFILE:
        return profile.size
                   ? value + size * profile.at[number < profile.size ? number : profile.size - 1]
                   : value;
    default: return old;
    }
}

static inline double channel_receive(Channel *self, Sensing tables, double value, double noisy,
                                     int64_t number) {
    if (value < 0) self->lowest = -tables.wraps / 2;
    self->is_new =
        value == value && (value != self->last || (number - self->heard_at) % tables.every == 0);
    if (self->is_new) self->last = value, self->reading = noisy, self->heard_at = number;
    return tables.every > 1 ? self->reading : noisy;
}

static inline double channel_send(Channel *self, Sensing tables, double value, double tampered) {
    if (tables.every > 1 && !self->is_new) return value == value ? self->sent : value;
    if (tables.wraps != 0 && tampered != value && fabs(tampered) < INFINITY) {
        tampered -= tables.wraps * floor((tampered - self->lowest) / tables.wraps);
        if (!(self->lowest <= tampered && tampered < self->lowest + tables.wraps))
            tampered = self->lowest;
    }
    return self->sent = tampered;
}

static inline void block_init(Block *self) {
    for (int at = 0; at < TABLES.sensing.size; at++)
        self->channels[at].last = self->channels[at].reading = self->channels[at].sent = NAN;
}

static inline int block_start(Block *self, double *values) {
    noise_init(&self->noise, (int)values[PORTS.seed], 1);
    noise_init(&self->sensor_noise, (int)values[PORTS.seed], SENSOR_STREAM);
    if (values[PORTS.noise] < NOISE_NONE || values[PORTS.noise] > NOISE_AT_BOUNDS) return BAD_NOISE;
    for (int index = 0; index < FD_REALS; index++) {
        const double bound = values[PORTS.noise + 1 + index];
        if (!(bound >= 0 && bound < INFINITY)) return BAD_NOISE;
    }
    self->count = 0;
    for (int index = 0; index < FD_SLOTS; index++) {
        const double *parameters = values + PORTS.slots + SLOT_PORTS * index;
        int problem;
        if (parameters[0] == OFF) continue;
        slot_init(&self->slots[self->count], index, parameters);
        if ((problem = slot_problem(&self->slots[self->count]))) return problem;
        self->count++;
    }
    return 0;
}

static inline void block_watch(Block *self, double *values) {
    pulses_watch(&self->pulses, values + PORTS.inputs + FD_REALS);
}

static inline int block_sample(Block *self, double *values, const Clock *clock, int on_time) {
    double *signals = values + PORTS.outputs, *levels = signals + FD_REALS;
    int active = 0;
    (void)on_time;
    for (int index = 0; index < FD_REALS; index++) signals[index] = values[PORTS.inputs + index];
    for (int index = 0; index < FD_REALS && values[PORTS.noise] != NOISE_NONE; index++)
        signals[index] +=
            noise_with_sigma(&self->sensor_noise, (int)values[PORTS.noise],
                             values[PORTS.noise + 1 + index], TABLES.sigmas.at[index]);
    pulses_take(&self->pulses, levels);
    for (int index = 0; index < FD_SWITCHES; index++)
        if (levels[index] >= PULSED)
            levels[index] =
                TABLES.latched.at[index] ? 1 - (levels[index] - PULSED) : levels[index] - PULSED;
    for (int at = 0; at < TABLES.sensing.size; at++) {
        const Sensing each = TABLES.sensing.at[at];
        signals[each.signal] =
            channel_receive(&self->channels[at], each, values[PORTS.inputs + each.signal],
                            signals[each.signal], clock->number);
    }
    for (int at = 0; at < self->count; at++) {
        Slot *slot = &self->slots[at];
        signals[slot->signal] = attack_tamper(self, slot, signals[slot->signal], clock->number);
        active |= slot->first <= clock->number && clock->number < slot->last;
    }
    for (int at = 0; at < TABLES.sensing.size; at++) {
        const Sensing each = TABLES.sensing.at[at];
        signals[each.signal] = channel_send(
            &self->channels[at], each, values[PORTS.inputs + each.signal], signals[each.signal]);
    }
    values[PORTS.active] = active;
    return 0;
}

static inline void block_publish(Block *self, double *values) { (void)self, (void)values; }

#endif
