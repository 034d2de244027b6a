/* The detector block: takes samples from a host, and has its estimators judge them. */
#ifndef FD_BLOCK
#define FD_BLOCK
#include "bank.c"
#include "clock.c"

typedef struct {
    Pulses pulses;
    int64_t missed, last_missed;
    int acknowledged;
#if FD_ISOLATED
    Bank bank;
#endif
    Estimator main_estimator;
} Block;

/* A plain model never touches the end of a Block, so a controller need not find room for it. */
#define IS_PLAIN \
    !(FD_MOST_SLICES + FD_STAGES + FD_ENCLOSURES + FD_VARYING + FD_THRESHOLDS + FD_TRIPS + \
      FD_CHANNELS)
#define BLOCK_BYTES (IS_PLAIN ? offsetof(Block, main_estimator.scratch.fired) : sizeof(Block))

/* The main one, and then those of the bank. */
static inline Estimator *block_estimator(Block *self, int at) {
#if FD_ISOLATED
    if (at) return &self->bank.estimators[at - 1];
#endif
    return (void)at, &self->main_estimator;
}

static inline void block_init(Block *self) {
    verdict_init(&self->main_estimator);
#if FD_ISOLATED
    bank_init(&self->bank);
#endif
}

static inline void block_ignore(Block *self, int signal, int ignored) {
    for (int at = 0; at <= FD_ISOLATED; at++)
        block_estimator(self, at)->signals.ignored[signal] =
            ignored || (at && TABLES.isolated.at[at - 1].signal == signal);
}

static inline int block_start(Block *self, double *values) {
    for (int signal = 0; signal < FD_REALS + FD_SWITCHES; signal++)
        block_ignore(self, signal, values[PORTS.ignored + signal] != 0);
    return 0;
}

static inline void block_restart(Block *self, int64_t number, int64_t start_up) {
    for (int at = 0; at <= FD_ISOLATED; at++)
        verdict_restart(block_estimator(self, at), number, start_up);
}

static inline void block_acknowledge(Block *self, double *values) {
    alarm_acknowledge(&self->main_estimator.alarm);
    values[PORTS.alarm] = 0;
#if FD_ISOLATED
    if (bank_clear(&self->bank, values))
        block_restart(self, self->main_estimator.signals.number + 1, 0);
#endif
}

static inline void block_watch(Block *self, double *values) {
    const int pressed = values[PORTS.acknowledge] != 0;
    pulses_watch(&self->pulses, values + PORTS.switches);
    if (pressed && !self->acknowledged) block_acknowledge(self, values);
    self->acknowledged = pressed;
}

static inline void block_judge(Block *self, double *values, int64_t number, double time,
                               const double *reals, const double *switches, const double *slack) {
    verdict_judge(&self->main_estimator, values, number, time, reals, switches, slack);
#if FD_ISOLATED
    for (int at = 0; at < FD_ISOLATED; at++)
        verdict_judge(&self->bank.estimators[at], self->bank.outputs[at], number, time, reals,
                      switches, slack);
    bank_show(&self->bank, values, reals, self->main_estimator.signals.ignored);
#endif
}

static inline int block_sample(Block *self, double *values, const Clock *clock, int on_time) {
    double switches[AT_LEAST_ONE(FD_SWITCHES)] = {0.0};
    int steady;
    if (!on_time) {
        self->missed++;
        if (values[PORTS.status] != SEVERAL) values[PORTS.status] = WRONG_STEP;
        return WRONG_STEP;
    }
    steady = self->missed == self->last_missed && !(self->missed && clock->uneven);
    self->last_missed = self->missed, self->missed = 0;
    if (!steady) block_restart(self, clock->number, START_UP * (self->last_missed + 1));
    pulses_take(&self->pulses, switches);
    block_judge(self, values, clock->number, clock_sample_time(clock), values + PORTS.reals,
                switches, 0);
    if (self->last_missed && values[PORTS.status] != SEVERAL) values[PORTS.status] = WRONG_STEP;
    return values[PORTS.status] > SETTLING ? (int)values[PORTS.status] : 0;
}

static inline void block_publish(Block *self, double *values) { (void)self, (void)values; }

#endif
