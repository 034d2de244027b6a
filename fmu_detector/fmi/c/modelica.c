/* A block as a Modelica external object. The constructor leaves it ready for any other call, as the
 * language requires. The Modelica side calls `external_update` at events only:
 * whenever a Boolean input changes, and twice for each sample. */
#include "instance.c"

#include <ModelicaUtilities.h>
#include <stdlib.h>

typedef struct {
    char name[128];
    unsigned said;
    double time;
    Instance instance;
} External;

static void external_set(External *self, char causality, const double *given) {
    for (int port = 0; port < FD_PORTS; port++)
        if (PORT_CAUSALITIES[port] == causality) self->instance.values[port] = *given++;
}

static void external_get(const External *self, double *outputs) {
    for (int port = 0; port < FD_PORTS; port++)
        if (PORT_CAUSALITIES[port] == 'o') *outputs++ = self->instance.values[port];
}

static void *external_new(const char *name, const double *parameters) {
    External *self = calloc(1, sizeof *self);
    int problem;
    if (!self) ModelicaFormatError("There is not enough memory for a block of fmu-detector.\n");
    for (size_t at = 0; name[at] && at < sizeof self->name - 1; at++) self->name[at] = name[at];
    self->time = -INFINITY;
    instance_init(&self->instance);
    external_set(self, 'p', parameters);
#ifdef FD_SEED_BY_NAME
    { /* So that two sensors with one seed get different noise. The model's own name is skipped. */
        uint32_t seed = (uint32_t)(int)self->instance.values[PORTS.seed];
        for (const char *letter = strchr(name, '.'); letter && *letter; letter++)
            seed = (seed ^ (unsigned char)*letter) * 16777619u;
        self->instance.values[PORTS.seed] = seed & 0x7fffffff;
    }
#endif
    if ((problem = instance_start(&self->instance, 0))) {
        free(self);
        ModelicaFormatError("%s: %s\n", name, MESSAGES[problem]);
    }
    return self;
}

static void external_free(void *memory) { free(memory); }

/* It changes nothing, so a tool may solve the initial equations as often as it likes. */
static void external_start(void *memory, double *outputs) { external_get(memory, outputs); }

/* `first` is the time of the first sample, which no constructor can know. */
static void external_update(void *memory, double first, double time, int publishing, int sampling,
                            const double *inputs, double *outputs) {
    External *self = memory;
    Instance *instance = &self->instance;
    /* A host that restores a saved state cannot restore this memory, and would get old verdicts. */
    if (time < self->time - TOLERANCE * FD_PERIOD)
        ModelicaFormatError("%s: The time went back from %g to %g, which this block cannot follow. "
                            "Simulate with no rollback.\n",
                            self->name, self->time, time);
    self->time = time;
    instance->clock.start = first;
    external_set(self, 'i', inputs);
    if (publishing) instance_publish(instance);
    if (sampling) {
        /* Tools add up the times of their samples, so these drift. */
        clock_follow(&instance->clock, time, FD_PERIOD);
        instance_event(instance, time);
    } else {
        block_watch(&instance->block, instance->values);
    }
    for (int notice = 1; notice < FD_MESSAGES; notice++)
        if ((instance->notices & ~self->said) >> notice & 1)
            ModelicaFormatWarning("%s: %s\n", self->name, MESSAGES[notice]);
    self->said = instance->notices;
    external_get(self, outputs);
}
