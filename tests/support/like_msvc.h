/* Included first, this takes from clang what MSVC's default C mode lacks, and adds the macros of
 * Microsoft's headers. -pedantic-errors and -Wvla do the rest. */
#include <float.h>
#include <limits.h>
#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ModelicaUtilities.h"

#undef __GNUC__
#undef __clang__
#define _MSC_VER 1900
#pragma GCC poison restrict __restrict__ __attribute__ __inline__ __typeof__ __asm__ _Complex

/* INFINITY is a product that overflows. In some Windows SDKs, NAN is no constant. */
#undef INFINITY
#define INFINITY ((float)(1e300 * 1e300))
#undef NAN
float not_a_constant(void);
#define NAN not_a_constant()

#undef min
#undef max
#undef complex
#undef DOMAIN
#undef SING
#undef OVERFLOW
#undef UNDERFLOW
#undef HUGE
#pragma GCC poison complex DOMAIN SING OVERFLOW UNDERFLOW HUGE
#define min(a, b) )
#define max(a, b) )
