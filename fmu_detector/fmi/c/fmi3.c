/* FMI 3.0 co-simulation. */
#include "fmi3Functions.h"

typedef struct {
    fmi3LogMessageCallback write;
    fmi3InstanceEnvironment environment;
    fmi3Boolean enabled[2]; /* by category */
} Logger;

static const char *const CATEGORIES[] = {"logStatusWarning", "logStatusError"};

/* Unlike FMI 2, FMI 3.0 forbids any message while its category is off. */
static void write_log(const Logger *logger, const char *name, int is_error, const char *text) {
    (void)name;
    if (logger->write && logger->enabled[is_error])
        logger->write(logger->environment, is_error ? fmi3Error : fmi3Warning, CATEGORIES[is_error],
                      text);
}

#include "lifecycle.c"

#define STATUS(succeeded) ((succeeded) ? fmi3OK : fmi3Error)
#define TIME_PORT FD_PORTS

static inline double *values_of(fmi3Instance c) { return ((Component *)c)->state.instance.values; }

static inline int scalars(fmi3Instance c, const char *call, size_t count, size_t value_count) {
    return c &&
           (count == value_count || refuse(c, "%s expected one value for each variable.", call));
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t count,
                               const fmi3String categories[]) {
    Component *self = c;
    if (!self || (count && !given(self, __func__, categories))) return fmi3Error;
    if (!count) self->logger.enabled[0] = self->logger.enabled[1] = on;
    for (size_t at = 0; at < count; at++) {
        int is_error;
        if (!given(self, __func__, categories[at])) return fmi3Error;
        is_error = !strcmp(categories[at], CATEGORIES[1]);
        if (strcmp(categories[at], CATEGORIES[is_error]))
            return STATUS(refuse(self, "%s: %s is not a log category.", __func__, categories[at]));
        self->logger.enabled[is_error] = on;
    }
    return fmi3OK;
}

fmi3Instance
fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                            fmi3Boolean visible, fmi3Boolean logging, fmi3Boolean event_mode,
                            fmi3Boolean early_return, const fmi3ValueReference intermediates[],
                            size_t intermediate_count, fmi3InstanceEnvironment environment,
                            fmi3LogMessageCallback write, fmi3IntermediateUpdateCallback update) {
    const Logger logger = {write, environment, {logging, logging}};
    (void)resources, (void)visible, (void)early_return;
    (void)intermediates, (void)intermediate_count, (void)update;
    if (!event_mode) return component_new(&logger, name, token, 0);
    write_log(&logger, name, 1,
              "This FMU has no event mode; instantiate it with eventModeUsed false.");
    return 0;
}

void fmi3FreeInstance(fmi3Instance c) { free(c); }

/* There is nothing to configure, but FMI Kit for Simulink enters this mode for any FMU with inputs.
 */
fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) {
    return STATUS(component_enter(c, __func__, INSTANTIATED, CONFIGURING));
}
fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) {
    return STATUS(component_enter(c, __func__, CONFIGURING, INSTANTIATED));
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance,
                                       fmi3Float64 tolerance, fmi3Float64 start,
                                       fmi3Boolean has_stop, fmi3Float64 stop) {
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    return STATUS(allowed(c, __func__, INSTANTIATED) && component_set_start(c, __func__, start) &&
                  component_enter(c, __func__, INSTANTIATED, INITIALISING));
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) {
    return STATUS(component_enter(c, __func__, INITIALISING, STEPPING));
}
fmi3Status fmi3Terminate(fmi3Instance c) {
    return STATUS(component_enter(c, __func__, RUNNING, TERMINATED));
}
fmi3Status fmi3Reset(fmi3Instance c) { return STATUS(component_reset(c)); }

fmi3Status fmi3GetFloat64(fmi3Instance c, const fmi3ValueReference ports[], size_t count,
                          fmi3Float64 values[], size_t size) {
    if (!scalars(c, __func__, count, size) ||
        (count && !(given(c, __func__, ports) && given(c, __func__, values))))
        return fmi3Error;
    for (size_t at = 0; at < count; at++) {
        if (ports[at] != TIME_PORT && !may_get(c, __func__, ports + at, 1, values, 'R'))
            return fmi3Error;
        values[at] =
            ports[at] == TIME_PORT ? ((Component *)c)->state.time : values_of(c)[ports[at]];
    }
    return fmi3OK;
}

fmi3Status fmi3GetInt32(fmi3Instance c, const fmi3ValueReference ports[], size_t count,
                        fmi3Int32 values[], size_t size) {
    if (!scalars(c, __func__, count, size) || !may_get(c, __func__, ports, count, values, 'I'))
        return fmi3Error;
    for (size_t at = 0; at < count; at++) values[at] = (fmi3Int32)values_of(c)[ports[at]];
    return fmi3OK;
}

fmi3Status fmi3GetBoolean(fmi3Instance c, const fmi3ValueReference ports[], size_t count,
                          fmi3Boolean values[], size_t size) {
    if (!scalars(c, __func__, count, size) || !may_get(c, __func__, ports, count, values, 'B'))
        return fmi3Error;
    for (size_t at = 0; at < count; at++) values[at] = values_of(c)[ports[at]] != 0;
    return fmi3OK;
}

fmi3Status fmi3SetFloat64(fmi3Instance c, const fmi3ValueReference ports[], size_t count,
                          const fmi3Float64 values[], size_t size) {
    int ok = scalars(c, __func__, count, size) && may_set(c, __func__, ports, count, values);
    for (size_t at = 0; ok && at < count; at++)
        ok = component_set(c, __func__, ports[at], 'R', values[at]);
    return STATUS(ok);
}

fmi3Status fmi3SetInt32(fmi3Instance c, const fmi3ValueReference ports[], size_t count,
                        const fmi3Int32 values[], size_t size) {
    int ok = scalars(c, __func__, count, size) && may_set(c, __func__, ports, count, values);
    for (size_t at = 0; ok && at < count; at++)
        ok = component_set(c, __func__, ports[at], 'I', values[at]);
    return STATUS(ok);
}

fmi3Status fmi3SetBoolean(fmi3Instance c, const fmi3ValueReference ports[], size_t count,
                          const fmi3Boolean values[], size_t size) {
    int ok = scalars(c, __func__, count, size) && may_set(c, __func__, ports, count, values);
    for (size_t at = 0; ok && at < count; at++)
        ok = component_set(c, __func__, ports[at], 'B', values[at]);
    return STATUS(ok);
}

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) {
    return STATUS(component_get_state(c, __func__, state));
}
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) {
    return STATUS(component_set_state(c, __func__, state));
}
fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) {
    return STATUS(component_free_state(c, __func__, state));
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
    return STATUS(component_serial_size(c, __func__, state, size));
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[],
                                 size_t size) {
    return STATUS(component_serialise(c, __func__, state, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size,
                                   fmi3FMUState *state) {
    return STATUS(component_deserialise(c, __func__, bytes, size, state));
}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 step, fmi3Boolean no_rollback,
                      fmi3Boolean *event, fmi3Boolean *stop, fmi3Boolean *early,
                      fmi3Float64 *reached) {
    (void)no_rollback;
    if (!c || !given(c, __func__, event) || !given(c, __func__, stop) ||
        !given(c, __func__, early) || !given(c, __func__, reached) ||
        !component_do_step(c, __func__, time, step))
        return fmi3Error;
    *event = *stop = *early = fmi3False;
    *reached = time + step;
    return fmi3OK;
}

/* The standard wants every function exported. The rest concerns what this FMU does not have. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

/* clang-format off */
#define NONE_OF { return STATUS(none_of(c, __func__, count)); }
#define UNSUPPORTED { return STATUS(unsupported(c, __func__)); }
#define VARIABLES fmi3Instance c, const fmi3ValueReference ports[], size_t count

static fmi3Instance only_co_simulation(fmi3Boolean logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback write) {
    const Logger logger = {write, environment, {logging, logging}};
    write_log(&logger, "", 1, "This FMU offers only co-simulation; export with --fmi 2 for Model Exchange.");
    return 0;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                          fmi3Boolean logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback write) {
    return only_co_simulation(logging, environment, write);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                               fmi3Boolean logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback write,
                                               fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    return only_co_simulation(logging, environment, write);
}

fmi3Status fmi3GetFloat32(VARIABLES, fmi3Float32 values[], size_t size) NONE_OF
fmi3Status fmi3SetFloat32(VARIABLES, const fmi3Float32 values[], size_t size) NONE_OF
fmi3Status fmi3GetInt8(VARIABLES, fmi3Int8 values[], size_t size) NONE_OF
fmi3Status fmi3SetInt8(VARIABLES, const fmi3Int8 values[], size_t size) NONE_OF
fmi3Status fmi3GetUInt8(VARIABLES, fmi3UInt8 values[], size_t size) NONE_OF
fmi3Status fmi3SetUInt8(VARIABLES, const fmi3UInt8 values[], size_t size) NONE_OF
fmi3Status fmi3GetInt16(VARIABLES, fmi3Int16 values[], size_t size) NONE_OF
fmi3Status fmi3SetInt16(VARIABLES, const fmi3Int16 values[], size_t size) NONE_OF
fmi3Status fmi3GetUInt16(VARIABLES, fmi3UInt16 values[], size_t size) NONE_OF
fmi3Status fmi3SetUInt16(VARIABLES, const fmi3UInt16 values[], size_t size) NONE_OF
fmi3Status fmi3GetUInt32(VARIABLES, fmi3UInt32 values[], size_t size) NONE_OF
fmi3Status fmi3SetUInt32(VARIABLES, const fmi3UInt32 values[], size_t size) NONE_OF
fmi3Status fmi3GetInt64(VARIABLES, fmi3Int64 values[], size_t size) NONE_OF
fmi3Status fmi3SetInt64(VARIABLES, const fmi3Int64 values[], size_t size) NONE_OF
fmi3Status fmi3GetUInt64(VARIABLES, fmi3UInt64 values[], size_t size) NONE_OF
fmi3Status fmi3SetUInt64(VARIABLES, const fmi3UInt64 values[], size_t size) NONE_OF
fmi3Status fmi3GetString(VARIABLES, fmi3String values[], size_t size) NONE_OF
fmi3Status fmi3SetString(VARIABLES, const fmi3String values[], size_t size) NONE_OF
fmi3Status fmi3GetBinary(VARIABLES, size_t sizes[], fmi3Binary values[], size_t size) NONE_OF
fmi3Status fmi3SetBinary(VARIABLES, const size_t sizes[], const fmi3Binary values[], size_t size) NONE_OF
fmi3Status fmi3GetClock(VARIABLES, fmi3Clock values[]) NONE_OF
fmi3Status fmi3SetClock(VARIABLES, const fmi3Clock values[]) NONE_OF
fmi3Status fmi3GetIntervalDecimal(VARIABLES, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[]) NONE_OF
fmi3Status fmi3GetIntervalFraction(VARIABLES, fmi3UInt64 counters[], fmi3UInt64 resolutions[], fmi3IntervalQualifier qualifiers[]) NONE_OF
fmi3Status fmi3SetIntervalDecimal(VARIABLES, const fmi3Float64 intervals[]) NONE_OF
fmi3Status fmi3SetIntervalFraction(VARIABLES, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[]) NONE_OF
fmi3Status fmi3GetShiftDecimal(VARIABLES, fmi3Float64 shifts[]) NONE_OF
fmi3Status fmi3GetShiftFraction(VARIABLES, fmi3UInt64 counters[], fmi3UInt64 resolutions[]) NONE_OF
fmi3Status fmi3SetShiftDecimal(VARIABLES, const fmi3Float64 shifts[]) NONE_OF
fmi3Status fmi3SetShiftFraction(VARIABLES, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[]) NONE_OF
fmi3Status fmi3GetOutputDerivatives(VARIABLES, const fmi3Int32 orders[], fmi3Float64 values[], size_t size) NONE_OF

fmi3Status fmi3EnterEventMode(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3EnterStepMode(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance c) UNSUPPORTED
fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 values[], size_t count) UNSUPPORTED
fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 values[], size_t count) UNSUPPORTED
fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 values[], size_t count) UNSUPPORTED
fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 values[], size_t count) UNSUPPORTED
fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 values[], size_t count) UNSUPPORTED
fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *count) UNSUPPORTED
fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *count) UNSUPPORTED
fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) UNSUPPORTED
fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_rollback, fmi3Boolean *event, fmi3Boolean *stop) UNSUPPORTED
fmi3Status fmi3ActivateModelPartition(fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time) UNSUPPORTED
fmi3Status fmi3GetNumberOfVariableDependencies(fmi3Instance c, fmi3ValueReference port, size_t *count) UNSUPPORTED
fmi3Status fmi3GetVariableDependencies(fmi3Instance c, fmi3ValueReference port, size_t indices[], fmi3ValueReference others[],
                                       size_t other_indices[], fmi3DependencyKind kinds[], size_t count) UNSUPPORTED
fmi3Status fmi3GetDirectionalDerivative(VARIABLES, const fmi3ValueReference knowns[], size_t known_count, const fmi3Float64 seed[],
                                        size_t seed_count, fmi3Float64 result[], size_t result_count) UNSUPPORTED
fmi3Status fmi3GetAdjointDerivative(VARIABLES, const fmi3ValueReference knowns[], size_t known_count, const fmi3Float64 seed[],
                                    size_t seed_count, fmi3Float64 result[], size_t result_count) UNSUPPORTED
fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *stop, fmi3Boolean *nominals_changed,
                                    fmi3Boolean *states_changed, fmi3Boolean *has_next, fmi3Float64 *next) UNSUPPORTED
