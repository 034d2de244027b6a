/* A zonotopic Kalman filter. See zonotope.py.
 *
 * The generators lie outside the struct, as a region and an observer keep different numbers of
 * them. Each state's are one row of `stride` numbers. */
#ifndef FD_ZONOTOPE
#define FD_ZONOTOPE
#include "enclosure.c"

#define SIGMAS 3.0
#define DIFFUSE 3.0
#define LEAST_NOISE 1e-3
#define TIGHTER 8.0
#define ZONOTOPE_ROUNDING 1e-15
/* The most generators that a sample adds: by a step, by the readings, and by a box. */
#define ADDED_GENERATORS (3 * LOCAL_STATES + MOST_SHARED + MOST_SENSORS)
#define OBSERVER_MEMORY 4
#define OBSERVER_STRIDE (OBSERVER_MEMORY * (LOCAL_STATES + MOST_SENSORS) + ADDED_GENERATORS)
#define REGION_STRIDE (FD_GENERATORS ? FD_GENERATORS + ADDED_GENERATORS : 1)
#define LONGEST_STRIDE (REGION_STRIDE > OBSERVER_STRIDE ? REGION_STRIDE : OBSERVER_STRIDE)
#define WIDEST_FACTOR (2 * LOCAL_STATES + MOST_SHARED + ADDED_GENERATORS)

typedef struct {
    int size, count, capacity, stride;
    Vector centre, box, sizes, factor[LOCAL_STATES], tail[LOCAL_STATES];
} Zonotope;

typedef struct {
    double generators[LOCAL_STATES][LONGEST_STRIDE], columns[LOCAL_STATES][WIDEST_FACTOR];
} ZonotopeBuffers;

typedef struct {
    double value, bound, variance;
    Vector gain;
} Innovation;

/* The shared columns of a step, in rows of `stride` numbers, and which of them are random. */
typedef struct {
    const double *at;
    int stride, count;
    const Shared *kinds; /* none where all are bounded */
} SharedColumns;

static inline void zonotope_init(Zonotope *self, const double *low, const double *high, int size,
                                 int capacity, int stride) {
    memset(self, 0, sizeof *self);
    self->size = size, self->capacity = capacity, self->stride = stride;
    for (int at = 0; at < size; at++) {
        const Ball ball = enclosure_ball(low[at], high[at]);
        self->centre[at] = ball.centre, self->box[at] = self->sizes[at] = ball.radius;
    }
}

static inline double zonotope_norm(const double *row, int size) {
    return sqrt(dot(row, row, size));
}

static inline double zonotope_radius(const Zonotope *self, const double *generators, int state) {
    return (1 + ROUNDING) * (absolute_sum(generators + state * self->stride, self->count) +
                             zonotope_norm(self->tail[state], self->size) + self->box[state]);
}

static inline int zonotope_is_lost(const Zonotope *self) {
    for (int at = 0; at < self->size; at++)
        if (!(self->sizes[at] + fabs(self->centre[at]) < FD_HUGE)) return 1;
    return 0;
}

/* Householder's LQ factorisation. It destroys the columns. */
static void zonotope_triangular(Vector *lower, ZonotopeBuffers *buffers, int size, int width) {
    for (int at = 0; at < size; at++) {
        double *own = buffers->columns[at] + at, squares = 0.0, length;
        const int rest = width - at;
        for (int column = 0; column < rest; column++) squares += own[column] * own[column];
        length = own[0] > 0 ? -sqrt(squares) : sqrt(squares);
        own[0] -= length;
        for (int row = at + 1; row < size; row++) {
            double *other = buffers->columns[row] + at, along = 0.0;
            for (int column = 0; column < rest; column++) along += own[column] * other[column];
            if (along != 0 && length * own[0] != 0)
                add_scaled(other, along / (length * own[0]), own, rest);
            lower[row][at] = length < 0 ? -other[0] : other[0], lower[at][row] = 0.0;
        }
        lower[at][at] = fabs(length);
    }
}

/* Moves the oldest of the generators in the buffer into the tail. */
static void zonotope_reduce(Zonotope *self, ZonotopeBuffers *buffers, int extra) {
    const int size = STATES_IN(self->size), width = size + extra;
    double weights[WIDEST_FACTOR] = {0.0}, total;
    for (int at = 0; at < size; at++) {
        double *white = buffers->columns[at];
        const double scale = 1 / (self->factor[at][at] + 1e-50);
        memcpy(white, self->tail[at], (size_t)size * sizeof *white);
        memcpy(white + size, buffers->generators[at], (size_t)extra * sizeof *white);
        for (int before = 0; before < at; before++)
            add_scaled(white, -self->factor[at][before], buffers->columns[before], width);
        for (int column = 0; column < width; column++) {
            white[column] = clipped(white[column] * scale, -1e50, 1e50);
            weights[column < size ? 0 : column] += white[column] * white[column];
        }
    }
    total = weights[0] = sqrt(weights[0]) + 1e-30;
    for (int column = size; column < width; column++)
        total += weights[column] = sqrt(weights[column]) + 1e-30;
    for (int column = 0; column < width; column++) {
        const double scale = sqrt(total / weights[column < size ? 0 : column]);
        for (int at = 0; at < size; at++)
            buffers->columns[at][column] =
                scale *
                (column < size ? self->tail[at][column] : buffers->generators[at][column - size]);
    }
    zonotope_triangular(self->tail, buffers, size, width);
    for (int at = 0; at < size; at++)
        self->box[at] = ZONOTOPE_ROUNDING * width * size * zonotope_norm(self->tail[at], size);
}

/* Fills one state's row of both buffers. Returns its count of generators, and that of the columns
 * for the covariance in `width`. */
static int zonotope_move_row(const Zonotope *self, const double *generators, int at,
                             const double *row, double radius, const double *radii,
                             SharedColumns shared, ZonotopeBuffers *buffers, int *width) {
    const int size = STATES_IN(self->size);
    double *moved = buffers->generators[at], *spread = buffers->columns[at];
    int count = self->count, used = size;
    clear(moved, count), combine(spread, row, self->factor, size);
    for (int state = 0; state < size; state++) {
        const int large = self->box[state] > 1e-6 * radii[state];
        add_scaled(moved, row[state], generators + state * self->stride, self->count);
        radius += fabs(row[state]) *
                  ((large ? 0.0 : self->box[state]) +
                   ZONOTOPE_ROUNDING * (4 + size) * (radii[state] + fabs(self->centre[state])));
        if (large) spread[used++] = DIFFUSE * (moved[count++] = row[state] * self->box[state]);
    }
    clear(moved + count, size), clear(spread + used, size);
    moved[count + at] = radius;
    spread[used + at] = hypot(radius / SIGMAS, LEAST_NOISE * radii[at] + 1e-50);
    count += size, used += size;
    for (int column = 0; column < shared.count; column++) {
        const double entry = shared.at[at * shared.stride + column],
                     sigma = shared.kinds ? shared.kinds[column].sigma : 0.0;
        int any = 0;
        for (int state = 0; state < size; state++)
            any |= shared.at[state * shared.stride + column] != 0;
        if (any) spread[used++] = sigma != 0 ? entry * sigma : (moved[count++] = entry) / SIGMAS;
    }
    *width = used;
    return count;
}

static void zonotope_move(Zonotope *self, double *generators, const Vector *matrix,
                          const double *centre, const double *radius, SharedColumns shared,
                          ZonotopeBuffers *buffers) {
    const int size = STATES_IN(self->size);
    Vector radii = {0.0}, moved = {0.0}, tail[LOCAL_STATES];
    int count = 0, width = 0, extra;
    for (int at = 0; at < size; at++) radii[at] = zonotope_radius(self, generators, at);
    for (int at = 0; at < size; at++) {
        count = zonotope_move_row(self, generators, at, matrix[at],
                                  radius[at] + ZONOTOPE_ROUNDING * fabs(centre[at]), radii, shared,
                                  buffers, &width);
        moved[at] = dot(matrix[at], self->centre, size) + centre[at];
        combine(tail[at], matrix[at], (const Vector *)self->tail, size);
    }
    memcpy(self->centre, moved, sizeof moved),
        memcpy(self->tail, tail, (size_t)size * sizeof *tail);
    zonotope_triangular(self->factor, buffers, size, width);
    clear(self->box, size);
    extra = count > self->capacity ? count - self->capacity : 0;
    if (extra) zonotope_reduce(self, buffers, extra);
    self->count = count - extra;
    for (int at = 0; at < size; at++) {
        memcpy(generators + at * self->stride, buffers->generators[at] + extra,
               (size_t)self->count * sizeof *generators);
        self->sizes[at] = zonotope_radius(self, generators, at);
    }
}

static void zonotope_update(Zonotope *self, double *generators, const double *row, double value,
                            double radius, double sigma, Innovation *found,
                            ZonotopeBuffers *buffers) {
    const int size = STATES_IN(self->size), count = self->count++;
    double *seen = buffers->generators[0], noise, shrink;
    Vector along, tail;
    combine(along, row, (const Vector *)self->factor, size),
        combine(tail, row, (const Vector *)self->tail, size);
    clear(seen, count);
    for (int at = 0; at < size; at++)
        add_scaled(seen, row[at], generators + at * self->stride, count);
    radius += absolute_dot(row, self->box, size);
    radius +=
        ZONOTOPE_ROUNDING *
        (size * (absolute_dot(row, self->centre, size) + absolute_dot(row, self->sizes, size)) +
         fabs(value));
    noise = sigma * sigma + (radius / SIGMAS) * (radius / SIGMAS) + 1e-200;
    found->variance = dot(along, along, size) + noise;
    found->bound =
        (1 + ROUNDING) * (absolute_sum(seen, count) + zonotope_norm(tail, size) + radius);
    found->value = value - dot(row, self->centre, size);
    shrink = 1 / (1 + sqrt(noise / found->variance));
    for (int at = 0; at < size; at++) {
        const double gain = found->gain[at] = dot(self->factor[at], along, size) / found->variance;
        self->centre[at] += gain * found->value;
        add_scaled(self->factor[at], -gain * shrink, along, size);
        add_scaled(generators + at * self->stride, -gain, seen, count);
        generators[at * self->stride + count] = gain * radius;
        add_scaled(self->tail[at], -gain, tail, size);
        self->sizes[at] += fabs(gain) * (found->bound + fabs(found->value));
        self->box[at] += 4 * ZONOTOPE_ROUNDING * (self->sizes[at] + fabs(self->centre[at]));
    }
}

/* What a sensor's reading says of its terms. */
static inline Ball sensed(const Sensor *sensor, const Reading *now) {
    const Ball rest = centre_and_radius(now, &sensor->form);
    const double value = now->values[sensor->signal];
    const Ball terms = {value - rest.centre,
                        rest.radius + (now->slack[sensor->signal] + ROUNDING * fabs(value))};
    return terms;
}

static inline void zonotope_correct(Zonotope *self, double *generators, const Mode *mode,
                                    const Reading *now, int measured, Interval *expected,
                                    ZonotopeBuffers *buffers) {
    for (int at = 0; at < mode->sensors.size; at++) {
        const Sensor *sensor = &mode->sensors.at[at];
        const Ball ball = sensed(sensor, now);
        const double value = now->values[sensor->signal];
        Innovation found;
        Vector row;
        expected[at].low = -INFINITY, expected[at].high = INFINITY;
        if (!(measured && ball.radius < FD_HUGE)) continue;
        dense(row, sensor->form.terms, self->size);
        zonotope_update(self, generators, row, ball.centre, ball.radius, 0.0, &found, buffers);
        expected[at].low = value - found.value - found.bound;
        expected[at].high = value - found.value + found.bound;
    }
}

static inline void zonotope_confine(Zonotope *self, double *generators, const double *low,
                                    const double *high, ZonotopeBuffers *buffers) {
    int useful[LOCAL_STATES];
    for (int at = 0; at < self->size; at++) {
        const double radius = enclosure_ball(low[at], high[at]).radius;
        useful[at] = zonotope_norm(self->factor[at], self->size) > radius &&
                     zonotope_radius(self, generators, at) > TIGHTER * radius;
    }
    for (int at = 0; at < self->size; at++) {
        const Ball ball = enclosure_ball(low[at], high[at]);
        Innovation found;
        Vector row = {0.0};
        row[at] = 1.0;
        if (useful[at])
            zonotope_update(self, generators, row, ball.centre, ball.radius, 0.0, &found, buffers);
    }
}

static inline void zonotope_merge(Zonotope *self, double *generators, const Zonotope *other,
                                  const double *others) {
    const int count = self->count < other->count ? self->count : other->count;
    for (int at = 0; at < self->size; at++) {
        double *own = generators + at * self->stride, squares = 0.0;
        double apart = fabs(self->centre[at] - other->centre[at]);
        const double *theirs = others + at * other->stride;
        self->box[at] =
            most_of(self->box[at] + absolute_sum(own + count, self->count - count),
                    other->box[at] + absolute_sum(theirs + count, other->count - count));
        for (int column = 0; column < count; column++)
            apart += fabs(own[column] - theirs[column]),
                own[column] = (own[column] + theirs[column]) / 2;
        for (int column = 0; column < self->size; column++) {
            const double half = (self->tail[at][column] - other->tail[at][column]) / 2;
            squares += half * half, self->tail[at][column] -= half;
        }
        self->box[at] += apart / 2 + sqrt(squares);
        self->centre[at] = (self->centre[at] + other->centre[at]) / 2;
    }
    self->count = count;
    for (int at = 0; at < self->size; at++) self->sizes[at] = zonotope_radius(self, generators, at);
}

#endif
