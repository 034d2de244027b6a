/* Stands in for PythonFMU's binary on Linux, so that the FMU loads in hosts that have no Python.
 *
 * It starts the Python named in resources/python.txt unless the host has one, then opens
 * PythonFMU's binary and passes every call on. Python is never finalised: numpy cannot be
 * imported a second time in one process. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <locale.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>
#include <wchar.h>

#include "fmi2Functions.h"

/* glibc 2.34 gave these new versions, which would bar the FMU from every older system. */
#if defined(__x86_64__) && __GLIBC__ == 2 && __GLIBC_MINOR__ >= 34
__asm__(".symver dladdr, dladdr@GLIBC_2.2.5\n"
        ".symver dlerror, dlerror@GLIBC_2.2.5\n"
        ".symver dlopen, dlopen@GLIBC_2.2.5\n"
        ".symver dlsym, dlsym@GLIBC_2.2.5");
#endif

#define PATH_SIZE 4096
#define MESSAGE_SIZE (2 * PATH_SIZE)
#define ADVICE \
    "Set FMU_DETECTOR_PYTHON to a Python that has numpy and FMU_DETECTOR_LIBPYTHON to its " \
    "shared library, or export with --backend native, which needs no Python."

typedef const fmi2ValueReference Ports[];

/* Each call that is passed on unchanged: its name, its parameters and its arguments. */
/* clang-format off */
#define FORWARDED(X) \
    X(SetupExperiment, (fmi2Component c, fmi2Boolean a, fmi2Real b, fmi2Real d, fmi2Boolean e, fmi2Real f), (c, a, b, d, e, f)) \
    X(EnterInitializationMode, (fmi2Component c), (c)) \
    X(ExitInitializationMode, (fmi2Component c), (c)) \
    X(Terminate, (fmi2Component c), (c)) \
    X(Reset, (fmi2Component c), (c)) \
    X(GetReal, (fmi2Component c, Ports p, size_t n, fmi2Real v[]), (c, p, n, v)) \
    X(GetInteger, (fmi2Component c, Ports p, size_t n, fmi2Integer v[]), (c, p, n, v)) \
    X(GetBoolean, (fmi2Component c, Ports p, size_t n, fmi2Boolean v[]), (c, p, n, v)) \
    X(GetString, (fmi2Component c, Ports p, size_t n, fmi2String v[]), (c, p, n, v)) \
    X(SetReal, (fmi2Component c, Ports p, size_t n, const fmi2Real v[]), (c, p, n, v)) \
    X(SetInteger, (fmi2Component c, Ports p, size_t n, const fmi2Integer v[]), (c, p, n, v)) \
    X(SetBoolean, (fmi2Component c, Ports p, size_t n, const fmi2Boolean v[]), (c, p, n, v)) \
    X(SetString, (fmi2Component c, Ports p, size_t n, const fmi2String v[]), (c, p, n, v)) \
    X(GetFMUstate, (fmi2Component c, fmi2FMUstate *s), (c, s)) \
    X(SetFMUstate, (fmi2Component c, fmi2FMUstate s), (c, s)) \
    X(FreeFMUstate, (fmi2Component c, fmi2FMUstate *s), (c, s)) \
    X(SerializedFMUstateSize, (fmi2Component c, fmi2FMUstate s, size_t *n), (c, s, n)) \
    X(SerializeFMUstate, (fmi2Component c, fmi2FMUstate s, fmi2Byte b[], size_t n), (c, s, b, n)) \
    X(DeSerializeFMUstate, (fmi2Component c, const fmi2Byte b[], size_t n, fmi2FMUstate *s), (c, b, n, s)) \
    X(GetDirectionalDerivative, (fmi2Component c, Ports p, size_t n, Ports q, size_t m, const fmi2Real a[], fmi2Real b[]), (c, p, n, q, m, a, b)) \
    X(SetRealInputDerivatives, (fmi2Component c, Ports p, size_t n, const fmi2Integer o[], const fmi2Real v[]), (c, p, n, o, v)) \
    X(GetRealOutputDerivatives, (fmi2Component c, Ports p, size_t n, const fmi2Integer o[], fmi2Real v[]), (c, p, n, o, v)) \
    X(DoStep, (fmi2Component c, fmi2Real t, fmi2Real h, fmi2Boolean b), (c, t, h, b)) \
    X(CancelStep, (fmi2Component c), (c)) \
    X(GetStatus, (fmi2Component c, const fmi2StatusKind k, fmi2Status *v), (c, k, v)) \
    X(GetRealStatus, (fmi2Component c, const fmi2StatusKind k, fmi2Real *v), (c, k, v)) \
    X(GetIntegerStatus, (fmi2Component c, const fmi2StatusKind k, fmi2Integer *v), (c, k, v)) \
    X(GetBooleanStatus, (fmi2Component c, const fmi2StatusKind k, fmi2Boolean *v), (c, k, v)) \
    X(GetStringStatus, (fmi2Component c, const fmi2StatusKind k, fmi2String *v), (c, k, v))

/* clang-format on */

#define DECLARE(name, parameters, arguments) fmi2##name##TYPE *name;
#define RESOLVE(name, parameters, arguments) \
    real.name = (fmi2##name##TYPE *)dlsym(library, "fmi2" #name);
#define DEFINE(name, parameters, arguments) \
    fmi2Status fmi2##name parameters { return c ? softened(real.name arguments) : fmi2Error; }

static struct {
    fmi2InstantiateTYPE *Instantiate;
    fmi2FreeInstanceTYPE *FreeInstance;
    void (*release_interpreter)(void);
    FORWARDED(DECLARE)
} real;

static pthread_mutex_t loading = PTHREAD_MUTEX_INITIALIZER;

/* PythonFMU calls every refusal fatal, though the instance and its fellows are still sound. */
static fmi2Status softened(fmi2Status status) { return status == fmi2Fatal ? fmi2Error : status; }

static int fail(char *message, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, MESSAGE_SIZE, format, arguments);
    va_end(arguments);
    return 0;
}

/* Found from this library's own place, as hosts spell the resource URI in many ways. */
static int find_root(char *root, char *message) {
    Dl_info info;
    if (!dladdr((void *)&real, &info) || !realpath(info.dli_fname, root))
        return fail(message, "The FMU's folder cannot be found.");
    for (int level = 0; level < 3 && strrchr(root, '/'); level++) *strrchr(root, '/') = 0;
    return 1;
}

static void read_setting(FILE *file, const char *variable, char *value) {
    const char *chosen = getenv(variable);
    if (!file || !fgets(value, PATH_SIZE, file)) value[0] = 0;
    value[strcspn(value, "\n")] = 0;
    if (chosen && *chosen) snprintf(value, PATH_SIZE, "%s", chosen);
}

static void initialise_python(const char *executable) {
    char *const locale = strdup(setlocale(LC_CTYPE, 0));
    wchar_t *(*decode)(const char *, size_t *) =
        (wchar_t * (*)(const char *, size_t *)) dlsym(RTLD_DEFAULT, "Py_DecodeLocale");
    void (*set_program)(const wchar_t *) =
        (void (*)(const wchar_t *))dlsym(RTLD_DEFAULT, "Py_SetProgramName");
    /* UTF-8 for folder names; and the host's PYTHONHOME is meant for some other Python. */
    const char *const flags[] = {"Py_UTF8Mode", "Py_IgnoreEnvironmentFlag"};
    for (int at = 0; at < 2; at++) {
        int *flag = dlsym(RTLD_DEFAULT, flags[at]);
        if (flag) *flag = 1;
    }
    if (set_program) set_program(decode(executable, 0));
    ((void (*)(int))dlsym(RTLD_DEFAULT, "Py_InitializeEx"))(0);
    ((void *(*)(void))dlsym(RTLD_DEFAULT, "PyEval_SaveThread"))();
    if (locale) setlocale(LC_CTYPE, locale);
    free(locale);
}

static int python_is_running(void) {
    int (*is_initialised)(void) = (int (*)(void))dlsym(RTLD_DEFAULT, "Py_IsInitialized");
    return is_initialised && is_initialised();
}

static int start_python(const char *root, char *message) {
    char path[2 * PATH_SIZE], executable[PATH_SIZE], library[PATH_SIZE], landmark[PATH_SIZE];
    FILE *file;
    if (python_is_running()) return 1;
    snprintf(path, sizeof path, "%s/resources/python.txt", root);
    file = fopen(path, "r");
    read_setting(file, "FMU_DETECTOR_PYTHON", executable);
    read_setting(file, "FMU_DETECTOR_LIBPYTHON", library);
    /* Python aborts the process if its standard library is gone, so look first. */
    read_setting(file, "FMU_DETECTOR_PYTHON", landmark);
    if (file) fclose(file);
    if (access(executable, X_OK) || access(landmark, R_OK))
        return fail(message, "This FMU needs Python, but '%s' is not there. " ADVICE, executable);
    if (!dlsym(RTLD_DEFAULT, "Py_InitializeEx") &&
        !(*library && dlopen(library, RTLD_NOW | RTLD_GLOBAL | RTLD_NODELETE)))
        return fail(message,
                    "This FMU needs Python's shared library, but '%s' does not load. " ADVICE,
                    library);
    if (!dlsym(RTLD_DEFAULT, "Py_InitializeEx"))
        return fail(message, "'%s' is not Python's shared library. " ADVICE, library);
    initialise_python(executable);
    return 1;
}

static int has_numpy(char *message) {
    const int lock = ((int (*)(void))dlsym(RTLD_DEFAULT, "PyGILState_Ensure"))();
    const void *numpy =
        ((void *(*)(const char *))dlsym(RTLD_DEFAULT, "PyImport_ImportModule"))("numpy");
    ((void (*)(void))dlsym(RTLD_DEFAULT, "PyErr_Clear"))();
    ((void (*)(int))dlsym(RTLD_DEFAULT, "PyGILState_Release"))(lock);
    return numpy ? 1
                 : fail(message, "This FMU needs numpy, which its Python cannot import. " ADVICE);
}

static int open_pythonfmu(const char *root, char *message) {
    char path[2 * PATH_SIZE];
    void *library;
    snprintf(path, sizeof path, "%s/binaries/linux64/libpythonfmu-export.so", root);
    if (!(library = dlopen(path, RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE)))
        return fail(message, "PythonFMU's binary does not load (%s). Export with --backend native.",
                    dlerror());
    FORWARDED(RESOLVE)
    real.release_interpreter = (void (*)(void))dlsym(library, "finalizePythonInterpreter");
    real.FreeInstance = (fmi2FreeInstanceTYPE *)dlsym(library, "fmi2FreeInstance");
    real.Instantiate = (fmi2InstantiateTYPE *)dlsym(library, "fmi2Instantiate");
    return 1;
}

static int load(const char *root, char *message) {
    /* Each FMU has its own copy of this library, so the lock that they share is on a file. */
    const int shared = open("/proc/self/stat", O_RDONLY | O_CLOEXEC);
    int loaded;
    if (shared >= 0) flock(shared, LOCK_EX);
    loaded = start_python(root, message) && has_numpy(message) && open_pythonfmu(root, message);
    if (shared >= 0) close(shared);
    return loaded;
}

/* PythonFMU turns %20 into a space and wants UTF-8, so such folders go by a file descriptor,
 * which the caller closes. */
static int name_resources(const char *root, char *folder, size_t size) {
    int handle = -1, plain = !strstr(root, "%20");
    for (const char *letter = root; *letter; letter++) plain = plain && !(*letter & 0x80);
    snprintf(folder, size, "%s/resources", root);
    if (!plain && (handle = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) >= 0)
        snprintf(folder, size, "/proc/self/fd/%d", handle);
    return handle;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible,
                              fmi2Boolean logging) {
    char root[PATH_SIZE], folder[2 * PATH_SIZE], message[MESSAGE_SIZE] = "";
    fmi2Component component = 0;
    (void)resources, (void)logging;
    if (!functions || !functions->logger || !name) return 0;
    pthread_mutex_lock(&loading);
    if (find_root(root, message) && (real.Instantiate || load(root, message))) {
        /* PythonFMU logs nothing unless logging is on, and this FMU logs only what the user must
         * hear. */
        const int handle = name_resources(root, folder, sizeof folder);
        component = real.Instantiate(name, type, guid, folder, functions, visible, fmi2True);
        if (handle >= 0) close(handle);
        /* Otherwise PythonFMU releases its handle twice when the process ends. */
        real.release_interpreter();
    }
    pthread_mutex_unlock(&loading);
    for (char *sign = message; (sign = strchr(sign, '%'));) *sign = '_';
    if (*message)
        functions->logger(functions->componentEnvironment, name, fmi2Error, "logStatusError",
                          message);
    return component;
}

void fmi2FreeInstance(fmi2Component c) {
    if (c) real.FreeInstance(c);
}

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count,
                               const fmi2String categories[]) {
    (void)on, (void)count, (void)categories;
    return c ? fmi2OK : fmi2Error;
}

FORWARDED(DEFINE)
