/* What a Modelica tool gives to external functions, as far as host.c does. */
#ifndef MODELICA_UTILITIES_H
#define MODELICA_UTILITIES_H
__attribute__((noreturn, format(printf, 1, 2))) void ModelicaFormatError(const char *format, ...);
__attribute__((format(printf, 1, 2))) void ModelicaFormatWarning(const char *format, ...);
#endif
