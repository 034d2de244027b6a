/* Dense vectors, and the affine map with a bounded error of affine.py. */
#ifndef FD_AFFINE
#define FD_AFFINE
#include "signals.c"

#define MOST_SIZE (FD_SIZE > MOST_STATES ? FD_SIZE : MOST_STATES)

typedef double Vector[MOST_SIZE];

typedef struct {
    Vector matrix[MOST_SIZE], centre, radius;
} AffineMap;

/* Room only where a linearisation is made at each sample. */
#define LOCAL_STATES (FD_VARYING ? MOST_STATES : 1)
#define MOST_SHARED AT_LEAST_ONE(FD_SHARED)
#define MOST_SENSORS AT_LEAST_ONE(FD_MOST_SENSORS)

typedef struct {
    Vector matrix[LOCAL_STATES], centre, radius;
    double shared[LOCAL_STATES][MOST_SHARED];
    int count; /* of the shared variables */
} Linearisation;

/* Four sums at a time do not wait for each other, and compilers turn them into vector code.
 * The tests of MOST_SIZE only spare small models a warning: a row can be longer than that. */
static inline double dot(const double *a, const double *b, int size) {
    double sums[4] = {0.0, 0.0, 0.0, 0.0};
    int at = 0;
    for (; MOST_SIZE >= 4 && at + 4 <= size; at += 4) {
        sums[0] += a[at] * b[at], sums[1] += a[at + 1] * b[at + 1];
        sums[2] += a[at + 2] * b[at + 2], sums[3] += a[at + 3] * b[at + 3];
    }
    for (; at < size; at++) sums[0] += a[at] * b[at];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

static inline double absolute_dot(const double *a, const double *sizes, int size) {
    double even = 0.0, odd = 0.0;
    int at = 0;
    for (; MOST_SIZE >= 2 && at + 2 <= size; at += 2)
        even += fabs(a[at]) * fabs(sizes[at]), odd += fabs(a[at + 1]) * fabs(sizes[at + 1]);
    for (even += odd; at < size; at++) even += fabs(a[at]) * fabs(sizes[at]);
    return even;
}

static inline void add_scaled(double *RESTRICT total, double gain, const double *RESTRICT row,
                              int size) {
    int at = 0;
    if (gain == 0) return;
    for (; MOST_SIZE >= 2 && at + 2 <= size; at += 2)
        total[at] += gain * row[at], total[at + 1] += gain * row[at + 1];
    for (; at < size; at++) total[at] += gain * row[at];
}

static inline void clear(double *row, int size) { memset(row, 0, (size_t)size * sizeof *row); }

/* total = gains times the rows. Four rows at a time spare three passes over the total. */
static inline void combine(double *RESTRICT total, const double *gains, const Vector *rows,
                           int size) {
    int row = 0;
    clear(total, size);
    for (; MOST_SIZE >= 4 && row + 4 <= size; row += 4) {
        const double a = gains[row], b = gains[row + 1], c = gains[row + 2], d = gains[row + 3];
        const double *p = rows[row], *q = rows[row + 1], *r = rows[row + 2], *s = rows[row + 3];
        int at = 0;
        if (a == 0 && b == 0 && c == 0 && d == 0) continue;
        for (; at + 2 <= size; at += 2) {
            total[at] += (a * p[at] + b * q[at]) + (c * r[at] + d * s[at]);
            total[at + 1] += (a * p[at + 1] + b * q[at + 1]) + (c * r[at + 1] + d * s[at + 1]);
        }
        if (at < size) total[at] += (a * p[at] + b * q[at]) + (c * r[at] + d * s[at]);
    }
    for (; row < size && row < MOST_SIZE; row++) add_scaled(total, gains[row], rows[row], size);
}

static inline double absolute_sum(const double *row, int size) {
    double sums[4] = {0.0, 0.0, 0.0, 0.0};
    int at = 0;
    for (; at < size - 3; at += 4) {
        sums[0] += fabs(row[at]), sums[1] += fabs(row[at + 1]);
        sums[2] += fabs(row[at + 2]), sums[3] += fabs(row[at + 3]);
    }
    for (; at < size; at++) sums[0] += fabs(row[at]);
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

static inline double whole_radius(double radius, const double *shared, int count) {
    for (int at = 0; at < count && at < MOST_SHARED; at++) radius += fabs(shared[at]);
    return (1 + ROUNDING) * radius;
}

/* `terms` is room for the result's. */
static inline TermList sparse(Term *terms, const double *row, int size) {
    TermList list = {0, terms};
    for (int at = 0; at < size; at++)
        if (row[at] != 0) terms[list.size].column = at, terms[list.size++].gain = row[at];
    return list;
}

static inline Affine linear_form(Term *terms, const double *row, int size, double centre,
                                 double radius) {
    Affine form = {{0, terms}, {0, 0}, 0.0, INFINITY};
    if (!(radius < VAST)) return form;
    form.terms = sparse(terms, row, size);
    form.offset = centre, form.radius = radius + ROUNDING * fabs(centre);
    return form;
}

/* Room for a form for each state. */
typedef struct {
    Affine at[LOCAL_STATES];
    Term terms[LOCAL_STATES][2 * LOCAL_STATES];
} Forms;

static inline AffineList linearisation_forms(const Linearisation *self, int size, Forms *room) {
    const AffineList forms = {size, room->at};
    for (int at = 0; at < size; at++)
        room->at[at] = linear_form(room->terms[at], self->matrix[at], size, self->centre[at],
                                   whole_radius(self->radius[at], self->shared[at], self->count));
    return forms;
}

static inline void dense(double *row, TermList terms, int size) {
    clear(row, size);
    for (int at = 0; at < terms.size; at++) row[terms.at[at].column] = terms.at[at].gain;
}

static inline void affine_of(AffineMap *self, AffineList forms, const Reading *reading, int size) {
    for (int at = 0; at < forms.size; at++) {
        const Ball ball = centre_and_radius(reading, &forms.at[at]);
        dense(self->matrix[at], forms.at[at].terms, size);
        self->centre[at] = ball.centre, self->radius[at] = ball.radius;
    }
    for (int at = forms.size; at < size; at++)
        clear(self->matrix[at], size), self->centre[at] = self->radius[at] = 0.0;
}

static inline void affine_identity(AffineMap *self, int size) {
    memset(self, 0, sizeof *self);
    for (int at = 0; at < size; at++) self->matrix[at][at] = 1.0;
}

/* Each row of the result needs only that row of this map, so it is done in place. */
static inline void affine_after(AffineMap *self, const AffineMap *first, int size) {
    for (int at = 0; at < size; at++) {
        Vector row = {0.0};
        combine(row, self->matrix[at], first->matrix, size);
        self->centre[at] += dot(self->matrix[at], first->centre, size);
        self->radius[at] += absolute_dot(self->matrix[at], first->radius, size);
        memcpy(self->matrix[at], row, sizeof row);
    }
}

#endif
