#ifndef FD_ZONOTOPE
#define FD_ZONOTOPE
#include "signals.c"

#define MOST_GENERATORS AT_LEAST_ONE(FD_GENERATORS)

typedef struct {
    int count, capacity; /* of states, and of generators */
    double centre[MOST_STATES], fringe[MOST_STATES];
    double generators[MOST_GENERATORS][MOST_STATES];
} Zonotope;

typedef struct {
    double middle, reach, blur;
} Projection;

enum { CUT_EMPTY, CUT_CHANGED, CUT_SAME };

static inline void zonotope_from_box(Zonotope *self, int count, int capacity, const double *low,
                                     const double *high) {
    self->count = count, self->capacity = capacity;
    memset(self->generators, 0, sizeof self->generators);
    for (int state = 0; state < count; state++) {
        self->generators[capacity - count + state][state] = (high[state] - low[state]) / 2;
        self->centre[state] = (low[state] + high[state]) / 2;
        self->fringe[state] = ROUNDING * (fabs(low[state]) + fabs(high[state]));
    }
}

static inline void zonotope_radii(const Zonotope *self, double *radii) {
    for (int state = 0; state < self->count; state++) radii[state] = 0.0;
    for (int at = 0; at < self->capacity; at++)
        for (int state = 0; state < self->count; state++)
            radii[state] += fabs(self->generators[at][state]);
    for (int state = 0; state < self->count; state++) {
        radii[state] += self->fringe[state];
        radii[state] += ROUNDING * (radii[state] + fabs(self->centre[state]));
    }
}

static inline double zonotope_along(const double *generator, TermList terms) {
    double total = 0.0;
    for (int at = 0; at < terms.size; at++)
        total += generator[terms.at[at].column] * terms.at[at].gain;
    return total;
}

static inline void zonotope_step(Zonotope *self, AffineList forms, const Ball *balls) {
    const int count = self->count;
    double blur[MOST_STATES], centre[MOST_STATES], box[MOST_STATES], oldest[MOST_STATES];
    zonotope_radii(self, blur);
    for (int state = 0; state < count; state++)
        blur[state] = self->fringe[state] + ROUNDING * (blur[state] + fabs(self->centre[state]));
    for (int row = 0; row < count; row++) {
        const Term same = {row, 1.0};
        const TermList identity = {1, &same}, terms = forms.size ? forms.at[row].terms : identity;
        centre[row] = balls[row].centre, box[row] = balls[row].radius, oldest[row] = 0.0;
        for (int at = 0; at < terms.size; at++) {
            centre[row] += terms.at[at].gain * self->centre[terms.at[at].column];
            box[row] += fabs(terms.at[at].gain) * blur[terms.at[at].column];
        }
    }
    for (int at = 0; at < self->capacity; at++) {
        const double *generator = self->generators[at];
        for (int row = 0; row < count; row++) {
            const double moved =
                forms.size ? zonotope_along(generator, forms.at[row].terms) : generator[row];
            if (at < count)
                oldest[row] += fabs(moved);
            else
                self->generators[at - count][row] = moved;
        }
    }
    for (int row = 0; row < count; row++) {
        double *newest = self->generators[self->capacity - count + row];
        memset(newest, 0, sizeof self->generators[0]);
        newest[row] = box[row] + oldest[row];
        self->centre[row] = centre[row], self->fringe[row] = 0.0;
    }
}

static inline Projection zonotope_project(const Zonotope *self, TermList terms) {
    Projection seen = {0.0, 0.0, 0.0};
    double size = 0.0;
    for (int at = 0; at < terms.size; at++) {
        const Term term = terms.at[at];
        seen.middle += term.gain * self->centre[term.column];
        size += fabs(term.gain * self->centre[term.column]);
        seen.blur += fabs(term.gain) * self->fringe[term.column];
    }
    for (int at = 0; at < self->capacity; at++)
        seen.reach += fabs(zonotope_along(self->generators[at], terms));
    seen.blur += ROUNDING * (size + seen.reach);
    return seen;
}

static inline Interval zonotope_extent(const Zonotope *self, TermList terms) {
    const Projection seen = zonotope_project(self, terms);
    const Interval extent = {seen.middle - (seen.reach + seen.blur),
                             seen.middle + (seen.reach + seen.blur)};
    return extent;
}

static inline int zonotope_cut(Zonotope *self, TermList terms, double low, double high) {
    const Projection seen = zonotope_project(self, terms);
    const int count = self->count;
    double along[MOST_GENERATORS], gain[MOST_STATES] = {0.0}, radii[MOST_STATES];
    double radius, weight = 0.0;
    low -= seen.blur, high += seen.blur;
    if (low > seen.middle + seen.reach || high < seen.middle - seen.reach) return CUT_EMPTY;
    if (low <= seen.middle - seen.reach && high >= seen.middle + seen.reach) return CUT_SAME;
    low = most_of(low, seen.middle - seen.reach), high = least_of(high, seen.middle + seen.reach);
    radius = (high - low) / 2;
    for (int at = 0; at < self->capacity; at++) {
        along[at] = zonotope_along(self->generators[at], terms);
        weight += along[at] * along[at];
        for (int state = 0; state < count; state++)
            gain[state] += self->generators[at][state] * along[at];
    }
    weight += radius * radius;
    if (weight <= 0) return CUT_SAME;
    zonotope_radii(self, radii);
    for (int state = 0; state < count; state++) gain[state] /= weight;
    for (int at = 0; at < self->capacity; at++) {
        for (int state = 0; state < count; state++) {
            const double entry = self->generators[at][state] - along[at] * gain[state];
            if (at)
                self->generators[at - 1][state] = entry;
            else
                self->fringe[state] +=
                    fabs(entry) + ROUNDING * (radii[state] + fabs(self->centre[state]));
        }
    }
    for (int state = 0; state < count; state++) {
        self->generators[self->capacity - 1][state] = gain[state] * radius;
        self->centre[state] += gain[state] * ((low + high) / 2 - seen.middle);
    }
    return CUT_CHANGED;
}

static inline void zonotope_merge(Zonotope *self, const Zonotope *other) {
    for (int state = 0; state < self->count; state++) {
        double apart = 0.0;
        for (int at = 0; at < self->capacity; at++) {
            double *mine = &self->generators[at][state];
            apart += fabs(*mine - other->generators[at][state]);
            *mine = (*mine + other->generators[at][state]) / 2;
        }
        apart += fabs(self->centre[state] - other->centre[state]);
        self->centre[state] = (self->centre[state] + other->centre[state]) / 2;
        self->fringe[state] = most_of(self->fringe[state], other->fringe[state]) + apart / 2;
    }
}

#endif
