/* FMI 2.0 co-simulation and Model Exchange. */
#include <stddef.h>

#include "fmi2Functions.h"

typedef struct {
    fmi2CallbackLogger write;
    fmi2ComponentEnvironment environment;
} Logger;

/* Only warnings and errors are logged, so they are logged whether or not debug logging is on.
 * Some hosts do not format messages, so the text is its own format, with each % doubled. */
static void write_log(const Logger *logger, const char *name, int is_error, const char *text) {
    char format[1024];
    size_t size = 0;
    for (; *text && size < sizeof format - 2; text++) {
        if (*text == '%') format[size++] = '%';
        format[size++] = *text;
    }
    format[size] = 0;
    if (logger->write)
        logger->write(logger->environment, name, is_error ? fmi2Error : fmi2Warning,
                      is_error ? "logStatusError" : "logStatusWarning", format);
}

#include "lifecycle.c"

#define STATUS(succeeded) ((succeeded) ? fmi2OK : fmi2Error)
#define EXCHANGING (IN_EVENT | BETWEEN_EVENTS)

static inline double *values_of(fmi2Component c) { return ((Component *)c)->state.instance.values; }

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count,
                               const fmi2String categories[]) {
    (void)on;
    return STATUS(c && (!count || given(c, __func__, categories)));
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible,
                              fmi2Boolean logging) {
    Logger logger = {0, 0};
    (void)resources, (void)visible, (void)logging;
    if (!functions) return 0;
    logger.write = functions->logger, logger.environment = functions->componentEnvironment;
    return component_new(&logger, name, guid, type == fmi2ModelExchange);
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    return STATUS(component_set_start(c, __func__, start));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    return STATUS(component_enter(c, __func__, INSTANTIATED, INITIALISING));
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    return STATUS(c && component_enter(c, __func__, INITIALISING,
                                       ((Component *)c)->model_exchange ? IN_EVENT : STEPPING));
}

fmi2Status fmi2Terminate(fmi2Component c) {
    return STATUS(component_enter(c, __func__, RUNNING, TERMINATED));
}
fmi2Status fmi2Reset(fmi2Component c) { return STATUS(component_reset(c)); }

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference ports[], size_t count,
                       fmi2Real values[]) {
    if (!may_get(c, __func__, ports, count, values, 'R')) return fmi2Error;
    for (size_t at = 0; at < count; at++) values[at] = values_of(c)[ports[at]];
    return fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference ports[], size_t count,
                          fmi2Integer values[]) {
    if (!may_get(c, __func__, ports, count, values, 'I')) return fmi2Error;
    for (size_t at = 0; at < count; at++) values[at] = (fmi2Integer)values_of(c)[ports[at]];
    return fmi2OK;
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference ports[], size_t count,
                          fmi2Boolean values[]) {
    if (!may_get(c, __func__, ports, count, values, 'B')) return fmi2Error;
    for (size_t at = 0; at < count; at++) values[at] = values_of(c)[ports[at]] != 0;
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference ports[], size_t count,
                       const fmi2Real values[]) {
    int ok = may_set(c, __func__, ports, count, values);
    for (size_t at = 0; ok && at < count; at++)
        ok = component_set(c, __func__, ports[at], 'R', values[at]);
    return STATUS(ok);
}

fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference ports[], size_t count,
                          const fmi2Integer values[]) {
    int ok = may_set(c, __func__, ports, count, values);
    for (size_t at = 0; ok && at < count; at++)
        ok = component_set(c, __func__, ports[at], 'I', values[at]);
    return STATUS(ok);
}

fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference ports[], size_t count,
                          const fmi2Boolean values[]) {
    int ok = may_set(c, __func__, ports, count, values);
    for (size_t at = 0; ok && at < count; at++)
        ok = component_set(c, __func__, ports[at], 'B', values[at] != 0);
    return STATUS(ok);
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return STATUS(component_get_state(c, __func__, state));
}
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    return STATUS(component_set_state(c, __func__, state));
}
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return STATUS(component_free_state(c, __func__, state));
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    return STATUS(component_serial_size(c, __func__, state, size));
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[],
                                 size_t size) {
    return STATUS(component_serialise(c, __func__, state, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    return STATUS(component_deserialise(c, __func__, bytes, size, state));
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    (void)no_rollback;
    return STATUS(component_do_step(c, __func__, time, step));
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    if (!c || !given(c, __func__, value)) return fmi2Error;
    *value = ((Component *)c)->state.time;
    return kind == fmi2LastSuccessfulTime ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    if (!c || !given(c, __func__, value)) return fmi2Error;
    *value = fmi2False;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

/* OpenModelica's importer mixes the calls of event mode and of continuous-time mode, so each is
 * allowed in both. */
fmi2Status fmi2EnterEventMode(fmi2Component c) {
    return STATUS(component_enter(c, __func__, EXCHANGING, IN_EVENT));
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    return STATUS(component_enter(c, __func__, EXCHANGING, BETWEEN_EVENTS));
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    if (!allowed(c, __func__, EXCHANGING) || !given(c, __func__, info) ||
        !component_event(c, __func__))
        return fmi2Error;
    memset(info, 0, sizeof *info);
    info->nextEventTimeDefined = fmi2True;
    info->nextEventTime = clock_sample_time(&((Component *)c)->state.instance.clock);
    return fmi2OK;
}

/* OpenModelica's importer holds no event at the start, and so never learns of the time events. This
 * indicator turns positive as soon as time moves, and stays so once the first sample is taken. */
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t count) {
    const Component *self = c;
    if (!self || !count) return STATUS(self);
    if (count != 1) return STATUS(refuse(self, "%s expected a count of 1.", __func__));
    if (!given(self, __func__, z)) return fmi2Error;
    z[0] = self->state.has_sampled ? 1 : self->state.time - self->state.start_time;
    return fmi2OK;
}

/* Asks for an event when a sample is due, for hosts that never learnt the first event's time, or
 * whose fixed steps add up to a rounding error less. */
fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback, fmi2Boolean *event,
                                       fmi2Boolean *stop) {
    const Component *self = c;
    (void)no_rollback;
    if (!allowed(self, __func__, INITIALISING | EXCHANGING) || !given(self, __func__, event) ||
        !given(self, __func__, stop))
        return fmi2Error;
    *event = self->state.phase != INITIALISING &&
             clock_ahead(&self->state.instance.clock, self->state.time) * FD_PERIOD >=
                 -4 * EPSILON * fabs(self->state.time);
    *stop = fmi2False;
    return fmi2OK;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    Component *self = c;
    if (!self || !allowed(self, __func__, self->model_exchange ? ANY_PHASE & ~TERMINATED : 0))
        return fmi2Error;
    if (!(fabs(time) < INFINITY))
        return STATUS(refuse(self, "%s expected a finite time.", __func__));
    if (self->state.phase & (INSTANTIATED | INITIALISING))
        return STATUS(component_set_start(self, __func__, time));
    self->state.time = time;
    return fmi2OK;
}

/* The rest concerns what this FMU does not have, so most arguments go unread. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference ports[], size_t count,
                         fmi2String values[]) {
    return STATUS(none_of(c, __func__, count));
}
fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference ports[], size_t count,
                         const fmi2String values[]) {
    return STATUS(none_of(c, __func__, count));
}
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t count) {
    return STATUS(none_of(c, __func__, count));
}
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t count) {
    return STATUS(none_of(c, __func__, count));
}
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real rates[], size_t count) {
    return STATUS(none_of(c, __func__, count));
}
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t count) {
    return STATUS(none_of(c, __func__, count));
}
fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) {
    return c ? fmi2Discard : fmi2Error;
}
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) {
    return c ? fmi2Discard : fmi2Error;
}
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) {
    return c ? fmi2Discard : fmi2Error;
}
fmi2Status fmi2CancelStep(fmi2Component c) { return STATUS(unsupported(c, __func__)); }

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[],
                                        size_t unknown_count, const fmi2ValueReference knowns[],
                                        size_t known_count, const fmi2Real seed[],
                                        fmi2Real result[]) {
    return STATUS(unsupported(c, __func__));
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference ports[],
                                       size_t count, const fmi2Integer orders[],
                                       const fmi2Real values[]) {
    return STATUS(none_of(c, __func__, count));
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference ports[],
                                        size_t count, const fmi2Integer orders[],
                                        fmi2Real values[]) {
    return STATUS(none_of(c, __func__, count));
}
