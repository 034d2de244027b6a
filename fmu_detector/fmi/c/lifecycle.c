/* An FMU's life, shared by FMI 2 and FMI 3: allowed calls, ports, logging and saved states.
 * Calls return 1 on success. A refused call logs why and returns 0.
 * The file that includes this one defines Logger and write_log first. */
#ifndef FD_LIFECYCLE
#define FD_LIFECYCLE
#include "instance.c"

#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    INSTANTIATED = 1,
    INITIALISING = 2,
    STEPPING = 4,
    IN_EVENT = 8,
    BETWEEN_EVENTS = 16,
    TERMINATED = 32,
    CONFIGURING = 64,
    RUNNING = STEPPING | IN_EVENT | BETWEEN_EVENTS,
    ANY_PHASE = 127
};

/* Everything that a saved state holds. Its only pointers are scratch, so its bytes are its serial
 * form. */
typedef struct {
    char guid[sizeof FD_GUID];
    int phase, started, inputs_changed, has_sampled;
    double start_time, time;
    Instance instance;
} State;

typedef struct {
    Logger logger;
    char name[128];
    int model_exchange;
    unsigned said;
    size_t state_size;
    /* Model Exchange keeps a second instance after this state: the one before the last sample. */
    State state;
} Component;

#define SERIAL_SIZE(self) ((self)->state_size + sizeof(uint64_t))

static inline Instance *before_sample(Component *self) { return (Instance *)(&self->state + 1); }

static int refuse(const Component *self, const char *format, ...) {
    char text[400];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    write_log(&self->logger, self->name, 1, text);
    return 0;
}

static const char *phase_name(int phase) {
    return phase == INSTANTIATED   ? "before initialisation"
           : phase == INITIALISING ? "during initialisation"
           : phase == CONFIGURING  ? "in configuration mode"
           : phase == TERMINATED   ? "after termination"
           : phase == STEPPING     ? "between co-simulation steps"
                                   : "in a running Model Exchange FMU";
}

static inline int allowed(const Component *self, const char *call, int phases) {
    if (!self) return 0;
    if (self->state.phase & phases) return 1;
    return refuse(self, "%s is not allowed %s.", call, phase_name(self->state.phase));
}

static inline int given(const Component *self, const char *call, const void *pointer) {
    return pointer ? 1 : refuse(self, "%s expected a pointer but was given NULL.", call);
}

static void component_clear(Component *self) {
    memcpy(self->state.guid, FD_GUID, sizeof FD_GUID);
    self->state.phase = INSTANTIATED;
    self->said = 0;
    instance_init(&self->state.instance);
}

static Component *component_new(const Logger *logger, const char *name, const char *guid,
                                int model_exchange) {
    const size_t extra = model_exchange ? sizeof(Instance) : 0;
    const char *problem = 0;
    Component *self = 0;
    if (!name || !*name)
        problem = "The instance needs a name.";
    else if (!guid || strcmp(guid, FD_GUID))
        problem = "Expected the GUID " FD_GUID
                  "; the binary and modelDescription.xml do not belong together.";
    else if (!(self = calloc(1, sizeof *self + extra)))
        problem = "There is not enough memory.";
    if (problem) {
        write_log(logger, name ? name : "", 1, problem);
        return 0;
    }
    self->logger = *logger;
    snprintf(self->name, sizeof self->name, "%s", name);
    self->model_exchange = model_exchange;
    self->state_size = sizeof(State) + extra;
    component_clear(self);
    return self;
}

static int component_reset(Component *self) {
    if (!self) return 0;
    memset(&self->state, 0, sizeof self->state);
    component_clear(self);
    return 1;
}

/* Applies the parameters. It runs again whenever one is set before the first sample. */
static int component_start(Component *self) {
    const int problem = instance_start(&self->state.instance, self->state.start_time);
    self->state.started = !problem;
    return problem ? refuse(self, "%s", MESSAGES[problem]) : 1;
}

static inline int component_ready(Component *self) {
    return self->state.started || component_start(self);
}

static int component_set_start(Component *self, const char *call, double time) {
    if (!allowed(self, call, INSTANTIATED | INITIALISING)) return 0;
    if (!(fabs(time) < INFINITY)) return refuse(self, "%s expected a finite start time.", call);
    self->state.start_time = self->state.time = time;
    self->state.started = 0;
    return 1;
}

static int component_enter(Component *self, const char *call, int from, int to) {
    if (!allowed(self, call, from) || (from == INITIALISING && !component_ready(self))) return 0;
    self->state.phase = to;
    return 1;
}

static void component_tell(Component *self) {
    for (int notice = 1; notice < FD_MESSAGES; notice++)
        if ((self->state.instance.notices & ~self->said) >> notice & 1)
            write_log(&self->logger, self->name, 0, MESSAGES[notice]);
    self->said |= self->state.instance.notices;
}

static inline int component_do_step(Component *self, const char *call, double time, double step) {
    Instance *instance;
    if (!allowed(self, call, STEPPING) || !component_ready(self)) return 0;
    instance = &self->state.instance;
    if (!instance_do_step(instance, time, step))
        return refuse(self,
                      "%s expected a step forward from about t = %g but was given t = %g, step %g.",
                      call, self->state.time, time, step);
    self->state.time = time + step;
    if (instance->notices & ~self->said) component_tell(self);
    return 1;
}

/* Hosts iterate at an event until all connected FMUs agree. So when inputs change at the instant
 * of a sample, that sample is taken again. */
static inline int component_event(Component *self, const char *call) {
    State *state = &self->state;
    Instance *instance = &state->instance, *before = before_sample(self);
    if (!component_ready(self)) return 0;
    if (clock_ahead(&instance->clock, state->time) >= LONGEST)
        return refuse(self, "%s: the time has leapt too far.", call);
    if (instance_is_due(instance, state->time)) {
        *before = *instance;
        state->has_sampled = 1;
    } else if (state->has_sampled && state->inputs_changed &&
               fabs(clock_ahead(&instance->clock, state->time) + 1) <= DRIFT) {
        for (int port = 0; port < FD_PORTS; port++)
            if (PORT_CAUSALITIES[port] == 'i') before->values[port] = instance->values[port];
        *instance = *before;
    }
    state->inputs_changed = 0;
    instance_event(instance, state->time);
    component_tell(self);
    return 1;
}

static int refuse_port(const Component *self, const char *call, uint32_t port) {
    return refuse(self, "%s: %lu is not the value reference of a variable of that type.", call,
                  (unsigned long)port);
}

/* Kinds are 'R', 'I' and 'B'. */
static inline int may_get(Component *self, const char *call, const uint32_t *ports, size_t count,
                          const void *values, char kind) {
    if (!self || (count && !(given(self, call, ports) && given(self, call, values)))) return 0;
    for (size_t at = 0; at < count; at++)
        if (ports[at] >= FD_PORTS || PORT_KINDS[ports[at]] != kind)
            return refuse_port(self, call, ports[at]);
    /* Parameters may be half set, so a problem with them waits for the end of initialisation. */
    if (!self->state.started)
        self->state.started = !instance_start(&self->state.instance, self->state.start_time);
    return 1;
}

static int may_set_parameter(Component *self, const char *call, uint32_t port, double value) {
    Instance *instance = &self->state.instance;
    if (PORT_CAUSALITIES[port] != 'p')
        return refuse(self, "%s: %s is an output and cannot be set.", call, PORT_NAMES[port]);
    if (instance->clock.number == 0) self->state.started = 0;
    if (instance->clock.number == 0 || instance->values[port] == value) return 1;
    return refuse(self, "%s: the parameter %s is fixed once the first sample is taken.", call,
                  PORT_NAMES[port]);
}

static inline int may_set(Component *self, const char *call, const uint32_t *ports, size_t count,
                          const void *values) {
    return allowed(self, call, ANY_PHASE & ~TERMINATED) &&
           (!count || (given(self, call, ports) && given(self, call, values)));
}

static inline int component_set(Component *self, const char *call, uint32_t port, char kind,
                                double value) {
    if (port >= FD_PORTS || PORT_KINDS[port] != kind) return refuse_port(self, call, port);
    if (PORT_CAUSALITIES[port] != 'i' && !may_set_parameter(self, call, port, value)) return 0;
    self->state.instance.values[port] = value;
    self->state.inputs_changed = 1;
    return 1;
}

/* A saved state: the bytes of a State, then their checksum. */
typedef struct {
    size_t size;
    unsigned char bytes[];
} Saved;

static uint64_t checksum(const unsigned char *bytes, size_t size) {
    uint64_t sum = UINT64_C(0xCBF29CE484222325);
    for (size_t at = 0; at < size; at++) sum = (sum ^ bytes[at]) * UINT64_C(0x100000001B3);
    return sum;
}

static int is_ours(const Component *self, const char *call, const Saved *saved) {
    if (!self || !given(self, call, saved)) return 0;
    if (saved->size == self->state_size && !memcmp(saved->bytes, FD_GUID, sizeof FD_GUID)) return 1;
    return refuse(self, "%s was given the state of another FMU.", call);
}

static int keep_state(const Component *self, const char *call, const void *bytes, void **handle) {
    Saved *saved = *handle;
    if (saved && !is_ours(self, call, saved)) return 0;
    if (!saved && !(saved = malloc(sizeof *saved + self->state_size)))
        return refuse(self, "%s ran out of memory.", call);
    saved->size = self->state_size;
    memcpy(saved->bytes, bytes, saved->size);
    *handle = saved;
    return 1;
}

static int component_get_state(Component *self, const char *call, void **handle) {
    return self && given(self, call, handle) && keep_state(self, call, &self->state, handle);
}

static int component_set_state(Component *self, const char *call, const Saved *saved) {
    if (!is_ours(self, call, saved)) return 0;
    memcpy((char *)self + offsetof(Component, state), saved->bytes, saved->size);
    return 1;
}

static int component_free_state(Component *self, const char *call, void **handle) {
    if (!self || !given(self, call, handle)) return 0;
    free(*handle);
    *handle = 0;
    return 1;
}

static int component_serial_size(Component *self, const char *call, const Saved *saved,
                                 size_t *size) {
    if (!is_ours(self, call, saved) || !given(self, call, size)) return 0;
    *size = SERIAL_SIZE(self);
    return 1;
}

static int has_room(const Component *self, const char *call, size_t size) {
    return size >= SERIAL_SIZE(self) ||
           refuse(self,
                  "%s expected %lu bytes but was given %lu: the state is cut off or belongs to "
                  "another FMU.",
                  call, (unsigned long)SERIAL_SIZE(self), (unsigned long)size);
}

static int component_serialise(Component *self, const char *call, const Saved *saved, void *bytes,
                               size_t size) {
    uint64_t sum;
    if (!is_ours(self, call, saved) || !given(self, call, bytes) || !has_room(self, call, size))
        return 0;
    sum = checksum(saved->bytes, saved->size);
    memcpy(bytes, saved->bytes, saved->size);
    memcpy((char *)bytes + saved->size, &sum, sizeof sum);
    return 1;
}

static int component_deserialise(Component *self, const char *call, const void *bytes, size_t size,
                                 void **handle) {
    uint64_t sum;
    if (!self || !given(self, call, bytes) || !given(self, call, handle) ||
        !has_room(self, call, size))
        return 0;
    memcpy(&sum, (const char *)bytes + self->state_size, sizeof sum);
    if (memcmp(bytes, FD_GUID, sizeof FD_GUID) || sum != checksum(bytes, self->state_size))
        return refuse(self, "%s was given a damaged state, or that of another FMU.", call);
    *handle = 0;
    return keep_state(self, call, bytes, handle);
}

static int unsupported(const Component *self, const char *call) {
    return self ? refuse(self, "%s is not supported by this FMU.", call) : 0;
}

/* For kinds of variable that this FMU has none of. */
static int none_of(const Component *self, const char *call, size_t count) {
    return self && (!count || refuse(self, "%s expected a count of 0 but was given %lu.", call,
                                     (unsigned long)count));
}

#endif
