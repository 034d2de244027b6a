/* Lets the compiler fold a small model's tables into the detector's code, which saves a quarter of
 * a sample's time. For other models that would only slow the build. No result depends on it. */
#ifndef FD_HINTS
#define FD_HINTS

/* For a mode's step, sensors and filter, which are constants where all modes share them. */
#define ALIKE(mode) (FD_MODES_ALIKE ? TABLES.automata.at[0].modes.at : (mode))

#if (defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)) && FD_MODES_ALIKE && \
    FD_MOST_STATES <= 2 && FD_VERTICES + FD_GENERATORS + FD_MOST_SLICES == 0
#define FOLDED __attribute__((flatten))
#define SELDOM __attribute__((noinline))
#define UNROLLED _Pragma("GCC unroll 8")
#else
#define FOLDED
#define SELDOM
#define UNROLLED
#endif

#endif
