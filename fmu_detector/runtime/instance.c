/* A block with its clock and port values. The block's file comes first, and defines Block and
 * block_init, block_start, block_watch, block_sample and block_publish. */
#ifndef FD_INSTANCE
#define FD_INSTANCE
#include "clock.c"

#define LONGEST 1e8

typedef struct {
    double values[FD_PORTS];
    Clock clock;
    int pending;
    unsigned notices; /* a bit for each message raised so far */
    Block block;
} Instance;

/* The memory must be zero. */
static inline void instance_init(Instance *self) {
    memcpy(self->values, PORT_STARTS, sizeof self->values);
    block_init(&self->block);
}

static inline int instance_start(Instance *self, double time) {
    self->clock.start = time;
    return block_start(&self->block, self->values);
}

static inline void instance_publish(Instance *self) {
    if (self->pending) block_publish(&self->block, self->values);
    self->pending = 0;
}

static inline void instance_sample(Instance *self, int on_time) {
    const int notice = block_sample(&self->block, self->values, &self->clock, on_time);
    if (notice) self->notices |= 1u << notice;
    self->clock.number++;
    self->pending = 1;
    if (on_time) self->clock.uneven = 0;
}

static inline int instance_do_step(Instance *self, double time, double step) {
    Clock *clock = &self->clock;
    double ahead;
    if (clock->number == 0 && fabs(time) < INFINITY) clock->start = time;
    if (!(step >= 0 && clock_ahead(clock, time) >= -1 - 2 * TOLERANCE &&
          clock_ahead(clock, time + step) < LONGEST))
        return 0;
    clock_follow(clock, time, step);
    block_watch(&self->block, self->values);
    while ((ahead = clock_ahead(clock, time + step)) > TOLERANCE) {
        instance_publish(self);
        instance_sample(self, fabs(clock_ahead(clock, time)) <= TOLERANCE);
    }
    if (ahead >= -TOLERANCE) instance_publish(self);
    return 1;
}

static inline int instance_is_due(const Instance *self, double time) {
    return clock_ahead(&self->clock, time) >= -TOLERANCE;
}

/* Model Exchange has no steps: each sample is an event, and its outputs hold until the next. */
static inline void instance_event(Instance *self, double time) {
    block_watch(&self->block, self->values);
    while (instance_is_due(self, time)) {
        const int on_time = clock_ahead(&self->clock, time) <= TOLERANCE;
        if (!on_time) self->clock.uneven = 1;
        instance_publish(self);
        instance_sample(self, on_time);
    }
}

#endif
