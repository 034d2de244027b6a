#ifndef FD_CURVES
#define FD_CURVES
#include "functions.c"

#define MOST_VARIABLES_READ AT_LEAST_ONE(FD_CURVE_VARIABLES)
#define MOST_NODES AT_LEAST_ONE(FD_NODES)

typedef struct {
    double slopes[MOST_VARIABLES_READ], offset, radius, low, high;
} Band;

/* A box of variables, and each node's band over it. */
typedef struct {
    int count;
    double low[MOST_VARIABLES_READ], high[MOST_VARIABLES_READ];
    Band nodes[MOST_NODES];
} Bands;

static inline Band band_flat(double low, double high) {
    Band band = {{0.0}, 0.0, 0.0, limited(low), limited(high)};
    band.offset = (band.low + band.high) / 2;
    band.radius = (band.high - band.low) / 2 + ROUNDING * most_of(-band.low, band.high);
    return band;
}

static inline Band band_narrowed(const Bands *box, Band band) {
    double least = band.offset - band.radius, most = band.offset + band.radius,
           size = fabs(band.offset);
    for (int at = 0; at < box->count; at++) {
        const double slope = band.slopes[at], start = slope * box->low[at],
                     end = slope * box->high[at];
        least += least_of(start, end), most += most_of(start, end);
        size += fabs(slope) * most_of(-box->low[at], box->high[at]);
    }
    band.low = limited(most_of(band.low, least - ROUNDING * size));
    band.high = limited(least_of(band.high, most + ROUNDING * size));

    return band;
}

static inline Band band_add(const Bands *box, const Sum *total) {
    Band band = {{0.0}, total->offset, 0.0, total->offset, total->offset};
    double size = fabs(total->offset);
    for (int index = 0; index < total->terms.size; index++) {
        const int slot = total->terms.at[index].column;
        const double gain = total->terms.at[index].gain;
        double start, end;
        if (slot < box->count) {
            band.slopes[slot] += gain;
            start = gain * box->low[slot], end = gain * box->high[slot];
        } else {
            const Band *node = &box->nodes[slot - box->count];
            for (int at = 0; at < box->count; at++) band.slopes[at] += gain * node->slopes[at];
            band.offset += gain * node->offset;
            band.radius += fabs(gain) * (node->radius + ROUNDING * fabs(node->offset));
            start = gain * node->low, end = gain * node->high;
        }
        band.low += least_of(start, end), band.high += most_of(start, end);
        size += least_of(fabs(start), fabs(end));
    }
    band.low -= 1e-15 * (size + fabs(band.low)), band.high += 1e-15 * (size + fabs(band.high));
    return band_narrowed(box, band);
}

static inline double band_doubt(const Band *band) {
    return band->radius + ROUNDING * most_of(most_of(-band->low, band->high), fabs(band->offset));
}

static inline Band band_mix(const Bands *box, const Band *one, double a, const Band *other,
                            double b, Band error, double low, double high) {
    int useful = 1;
    if (most_of(-error.low, error.high) >= FD_HUGE) return band_flat(low, high);
    for (int at = 0; at < box->count; at++)
        error.slopes[at] = a * one->slopes[at] + b * other->slopes[at];
    error.radius += fabs(a) * band_doubt(one), error.radius += fabs(b) * band_doubt(other);
    error.offset = a * one->offset + b * other->offset + error.offset;
    error.low = low, error.high = high;
    error = band_narrowed(box, error);
    for (int at = 0; at < box->count; at++) useful = useful && fabs(error.slopes[at]) < FD_HUGE;
    useful = useful && error.radius <= (error.high - error.low) / 2 && error.radius < VAST;
    return useful ? error : band_flat(error.low, error.high);
}

static inline double band_chord(const Node *node, const Band *x) {
    const double rise = function_value(node, x->high) - function_value(node, x->low);
    return x->high > x->low ? limited(rise / (x->high - x->low)) : 0.0;
}

static inline Band band_product(const Bands *box, const Band *one, const Band *other) {
    const double m = (one->low + one->high) / 2, n = (other->low + other->high) / 2;
    const double reach = (one->high - one->low) * (other->high - other->low) / 4;
    const double a = one->low * other->low, b = one->low * other->high, c = one->high * other->low,
                 d = one->high * other->high;
    const double low = least_of(least_of(a, b), least_of(c, d)),
                 high = most_of(most_of(a, b), most_of(c, d));
    return band_mix(box, one, n, other, m, band_flat(-m * n - reach, -m * n + reach),
                    low - ROUNDING * fabs(low), high + ROUNDING * fabs(high));
}

static inline Band band_max(const Bands *box, const Band *one, const Band *other) {
    const Node size = {F_ABS, {{0, 0}, 0.0}, {{0, 0}, 0.0}, {0, 0}};
    const Band apart = band_mix(box, one, 1.0, other, -1.0, band_flat(0.0, 0.0),
                                one->low - other->high, one->high - other->low);
    const double slope = band_chord(&size, &apart);
    const Interval error = function_extremes(&size, slope, apart.low, apart.high);
    return band_mix(box, one, (1 + slope) / 2, other, (1 - slope) / 2,
                    band_flat(error.low / 2, error.high / 2), most_of(one->low, other->low),
                    most_of(one->high, other->high));
}

static inline Band band_argument(const Bands *box, const Sum *total) {
    const Band band = band_add(box, total);
    return most_of(-band.low, band.high) < FD_HUGE ? band : band_flat(band.low, band.high);
}

static inline Band band_apply(const Bands *box, const Node *node) {
    const Band left = band_argument(box, &node->left), right = band_argument(box, &node->right);
    Interval error, range;
    double slope;
    if (node->function == F_RANGE) return band_flat(node->numbers.at[0], node->numbers.at[1]);
    if (node->function == F_PRODUCT) return band_product(box, &left, &right);
    if (node->function == F_MAX) return band_max(box, &left, &right);
    slope = band_chord(node, &left);
    error = function_extremes(node, slope, left.low, left.high);
    range = function_extremes(node, 0.0, left.low, left.high);
    return band_mix(box, &left, slope, &left, 0.0, band_flat(error.low, error.high), range.low,
                    range.high);
}

/* The caller sets the box, and then takes each row from band_add. */
static inline void linearise(Bands *box, const Curve *curve) {
    for (int at = 0; at < box->count; at++)
        box->low[at] = limited(box->low[at]), box->high[at] = limited(box->high[at]);
    for (int at = 0; at < curve->nodes.size; at++)
        box->nodes[at] = band_apply(box, &curve->nodes.at[at]);
}

static inline double curve_add(const Sum *total, const double *slots) {
    double value = total->offset;
    for (int at = 0; at < total->terms.size; at++)
        value += total->terms.at[at].gain * slots[total->terms.at[at].column];
    return value;
}

/* The first `count` slots are given. Fills in the nodes', after which curve_add gives each row. */
static inline void evaluate_curve(const Curve *curve, double *slots, int count,
                                  const double *shares) {
    for (int at = 0; at < curve->nodes.size; at++) {
        const Node *node = &curve->nodes.at[at];
        const double *ends = node->numbers.at, left = curve_add(&node->left, slots),
                     right = curve_add(&node->right, slots);
        slots[count + at] = node->function == F_RANGE
                                ? (ends[0] + ends[1] + shares[at] * (ends[1] - ends[0])) / 2
                            : node->function == F_PRODUCT ? limited(left * right)
                            : node->function == F_MAX     ? most_of(left, right)
                                                          : function_value(node, limited(left));
    }
}

#endif
