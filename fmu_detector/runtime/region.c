/* Where Python returns a new region, C changes it in place. */
#ifndef FD_REGION
#define FD_REGION
#include "forms.c"
#include "shape.c"

#define VAST 1e15
#define STALE 4.0

typedef struct {
    double low[MOST_STATES], high[MOST_STATES];
    int shaped;
    Shape shape;
} Region;

#define HAS_SHAPE(region) (HAS_SHAPES && (region)->shaped)

static inline void region_anywhere(Region *self) {
    for (int state = 0; state < MOST_STATES; state++)
        self->low[state] = -INFINITY, self->high[state] = INFINITY;
    self->shaped = 0;
}

static inline int region_narrow(Region *self, int column, double gain, double low, double high) {
    if (gain != 1.0) {
        const double first = low / gain, second = high / gain;
        low = gain > 0 ? first : second, high = gain > 0 ? second : first;
    }
    if (low > self->high[column] || high < self->low[column]) return 0;
    self->low[column] = most_of(self->low[column], low);
    self->high[column] = least_of(self->high[column], high);
    return 1;
}

/* Fills in the shape from the box, without yet counting it as part of the region. */
static inline void region_shaped(Region *self, const Automaton *tables) {
    double low[MOST_STATES], high[MOST_STATES];
    if (self->shaped) return;
    for (int state = 0; state < STATE_COUNT(tables); state++) {
        low[state] = self->low[state], high[state] = self->high[state];
        if (low[state] < -FD_HUGE) low[state] = least_of(self->high[state], 0.0) - VAST;
        if (high[state] > FD_HUGE) high[state] = most_of(self->low[state], 0.0) + VAST;
    }
    shape_from_box(&self->shape, tables, low, high);
}

static inline void region_adopt(Region *self, const Automaton *tables) {
    const Polygon *polygon = (const Polygon *)&self->shape;
    const Zonotope *zonotope = (const Zonotope *)&self->shape;
    double radii[MOST_STATES] = {0.0};
    int useful = 0;
    self->shaped = 0;
    if (IS_POLYGON(tables)) {
        self->shaped = -FD_HUGE < polygon->low[0] && polygon->high[0] < FD_HUGE &&
                       -FD_HUGE < polygon->low[1] && polygon->high[1] < FD_HUGE;
        for (int state = 0; self->shaped && state < 2 && state < MOST_STATES; state++)
            self->low[state] = polygon->low[state], self->high[state] = polygon->high[state];
    }
    if (!IS_ZONOTOPE(tables)) return;
    zonotope_radii(zonotope, radii);
    for (int state = 0; state < STATE_COUNT(tables); state++) {
        const double low = zonotope->centre[state] - radii[state],
                     high = zonotope->centre[state] + radii[state];
        if (!(-FD_HUGE < low && low <= high && high < FD_HUGE)) return;
        useful = useful || high - low <= STALE * (self->high[state] - self->low[state]);
        region_narrow(self, state, 1.0, low, high);
    }
    self->shaped = useful;
}

static inline void region_copy(Region *self, const Automaton *tables, const Region *other) {
    memcpy(self, other, offsetof(Region, shape));
    if (HAS_SHAPE(other) && IS_POLYGON(tables))
        polygon_copy((Polygon *)&self->shape, (const Polygon *)&other->shape);
    if (HAS_SHAPE(other) && IS_ZONOTOPE(tables)) self->shape = other->shape;
}

/* Moves to a new box, and carries the shape along. */
static inline void region_follow(Region *self, const Automaton *tables, const Interval *box,
                                 AffineList forms, const Ball *balls) {
    int follows = !IS_BOX(tables);
    for (int state = 0; state < STATE_COUNT(tables); state++)
        follows = follows && balls[state].radius < FD_HUGE;
    if (follows) {
        region_shaped(self, tables);
        shape_step(&self->shape, tables, forms, balls);
    }
    for (int state = 0; state < STATE_COUNT(tables); state++)
        self->low[state] = box[state].low, self->high[state] = box[state].high;
    self->shaped = 0;
    if (follows) region_adopt(self, tables);
}

static inline void region_step(Region *self, const Automaton *tables, AffineList forms,
                               const Reading *reading) {
    Interval box[MOST_STATES];
    Ball balls[MOST_STATES + 1] = {{0.0, 0.0}};
    for (int state = 0; state < STATE_COUNT(tables); state++)
        balls[state] = centre_and_radius(reading, &forms.at[state]);
    if (HAS_SHAPE(self) && IS_POLYGON(tables) && balls[0].radius < FD_HUGE &&
        balls[1].radius < FD_HUGE) {
        polygon_step((Polygon *)&self->shape, forms, balls);
        region_anywhere(self);
        region_adopt(self, tables);
        return;
    }
    for (int state = 0; state < STATE_COUNT(tables); state++) {
        const Ball ball = balls[state];
        const Interval extent = box_extent(forms.at[state].terms, self->low, self->high);
        const double low = extent.low + (ball.centre - ball.radius);
        const double high = extent.high + (ball.centre + ball.radius);
        box[state].low = low > FD_HUGE ? FD_HUGE : low - ROUNDING * fabs(low);
        box[state].high = high < -FD_HUGE ? -FD_HUGE : high + ROUNDING * fabs(high);
    }
    region_follow(self, tables, box, forms, balls);
}

static inline Interval region_extent(const Region *self, const Automaton *tables, TermList terms) {
    Interval extent = box_extent(terms, self->low, self->high);
    if (HAS_SHAPE(self) && terms.size > 1) {
        const Interval shape = shape_extent(&self->shape, tables, terms);
        extent.low = most_of(extent.low, shape.low),
        extent.high = least_of(extent.high, shape.high);
    }
    return extent;
}

static inline void region_sweep(Region *self, const Automaton *tables, const Mode *mode,
                                const Reading *reading) {
    const AffineList identity = {0, 0};
    double slowest[MOST_STATES], fastest[MOST_STATES];
    Interval box[MOST_STATES] = {{0.0, 0.0}};
    Ball balls[MOST_STATES];
    for (int state = 0; state < STATE_COUNT(tables); state++) {
        const Ball ball = centre_and_radius(reading, &mode->velocity.at[state]);
        const Interval extent = region_extent(self, tables, mode->velocity.at[state].terms);
        slowest[state] = least_of(extent.low + (ball.centre - ball.radius), 0.0);
        fastest[state] = most_of(extent.high + (ball.centre + ball.radius), 0.0);
    }
    for (int state = 0; state < STATE_COUNT(tables); state++) {
        const Interval move = box_extent(mode->sweep.at[state].terms, slowest, fastest);
        box[state].low = self->low[state] + (move.low - ROUNDING * fabs(move.low));
        box[state].high = self->high[state] + (move.high + ROUNDING * fabs(move.high));
        balls[state].centre = (move.low + move.high) / 2;
        balls[state].radius = (move.high - move.low) / 2;
    }
    region_follow(self, tables, box, identity, balls);
}

static void region_contract(Region *self, TermList terms, double low, double high) {
    for (int index = 0; index < terms.size; index++) {
        Interval rest = {0.0, 0.0};
        for (int at = 0; at < terms.size; at++) {
            const TermList one = {1, &terms.at[at]};
            const Interval part = box_extent(one, self->low, self->high);
            if (at != index) rest.low += part.low, rest.high += part.high;
        }
        region_narrow(self, terms.at[index].column, terms.at[index].gain, low - rest.high,
                      high - rest.low);
    }
}

static int region_cut_across(Region *self, const Automaton *tables, TermList terms, double low,
                             double high) {
    const Interval extent = box_extent(terms, self->low, self->high);
    int result;
    if (extent.low > high || extent.high < low) return 0;
    if (!terms.size ||
        (extent.low >= low && extent.high <= high && !(HAS_SHAPE(self) && IS_ZONOTOPE(tables))))
        return 1;
    if (IS_BOX(tables)) {
        region_contract(self, terms, low, high);
        return 1;
    }
    region_shaped(self, tables);
    result = shape_cut(&self->shape, tables, terms, low, high);
    if (result == CUT_EMPTY) return 0;
    if (terms.size == 1 && !IS_POLYGON(tables))
        region_narrow(self, terms.at[0].column, terms.at[0].gain, low, high);
    if (result == CUT_CHANGED || !self->shaped) region_adopt(self, tables);
    return 1;
}

static inline int region_cut(Region *self, const Automaton *tables, TermList terms, double low,
                             double high) {
    if (terms.size == 1) {
        const Term term = terms.at[0];
        if (term.gain == 1 && low <= self->low[term.column] && self->high[term.column] <= high &&
            !IS_ZONOTOPE(tables))
            return 1;
        if (!HAS_SHAPE(self)) return region_narrow(self, term.column, term.gain, low, high);
    }
    return region_cut_across(self, tables, terms, low, high);
}

static inline int region_cut_all(Region *self, const Automaton *tables, StripList strips) {
    for (int index = 0; index < strips.size; index++) {
        const Strip *strip = &strips.at[index];
        if (!region_cut(self, tables, strip->terms, strip->low, strip->high)) return index;
    }
    return -1;
}

static inline double region_edge(const Strip *strip) {
    return strip->low + 4 * ROUNDING * fabs(strip->low);
}

static inline int region_avoid(Region *self, const Automaton *tables, StripList guard) {
    const Strip *doubtful = &guard.at[0];
    if (guard.size != 1) {
        int open = 0;
        for (int index = 0; index < guard.size; index++) {
            if (region_extent(self, tables, guard.at[index].terms).low <=
                region_edge(&guard.at[index]))
                open++, doubtful = &guard.at[index];
        }
        if (open != 1) return open > 0;
    }
    return region_cut(self, tables, doubtful->terms, -INFINITY, region_edge(doubtful));
}

static inline void region_merge(Region *self, const Automaton *tables, const Region *other) {
    for (int state = 0; state < STATE_COUNT(tables); state++) {
        self->low[state] = least_of(self->low[state], other->low[state]);
        self->high[state] = most_of(self->high[state], other->high[state]);
    }
    self->shaped = self->shaped && other->shaped;
    if (HAS_SHAPE(self)) shape_merge(&self->shape, tables, &other->shape);
}

#endif
