/* Seeded noise from SplitMix64, the same as that of noise.py. */
#ifndef FD_NOISE
#define FD_NOISE
#include "base.c"

enum { NOISE_NONE, NOISE_GAUSSIAN, NOISE_UNIFORM, NOISE_AT_BOUNDS };

typedef struct {
    uint64_t state;
} Noise;

static inline void noise_init(Noise *self, int seed, int stream) {
    self->state = (uint64_t)stream << 32 | (uint32_t)seed;
}

static inline double noise_uniform(Noise *self) {
    uint64_t mixed = self->state += UINT64_C(0x9E3779B97F4A7C15);
    mixed = (mixed ^ (mixed >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    mixed = (mixed ^ (mixed >> 27)) * UINT64_C(0x94D049BB133111EB);
    return (double)(int64_t)((mixed ^ (mixed >> 31)) >> 11) / 9007199254740992.0; /* 2^53 */
}

static inline double noise_with_sigma(Noise *self, int kind, double bound, double sigma) {
    if (kind == NOISE_NONE || bound == 0) return 0.0;
    if (kind == NOISE_UNIFORM || (kind == NOISE_GAUSSIAN && sigma > bound))
        return (sigma != 0 ? least_of(bound, 1.25 * sigma) : bound) * (2 * noise_uniform(self) - 1);
    if (kind == NOISE_AT_BOUNDS)
        return (sigma != 0 ? least_of(bound, 0.79 * sigma) : bound) *
               (noise_uniform(self) < 0.5 ? 1 : -1);
    for (;;) {
        const double size = sqrt(-2 * log(1 - noise_uniform(self)));
        const double share =
            size * cos(2 * FD_PI * noise_uniform(self)) / (sigma != 0 ? bound / sigma : 3);
        if (fabs(share) <= 1) return bound * share;
    }
}

static inline double noise_draw(Noise *self, int kind, double bound) {
    return noise_with_sigma(self, kind, bound, 0.0);
}

#endif
