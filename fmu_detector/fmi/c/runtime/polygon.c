#ifndef FD_POLYGON
#define FD_POLYGON
#include "signals.c"

#define MOST_VERTICES (FD_VERTICES > 4 ? FD_VERTICES : 4)
#define WORK_POINTS (4 * MOST_VERTICES)

typedef struct {
    double x, y;
} Point;

typedef struct {
    int count;
    Point points[MOST_VERTICES];
} Polygon;

static inline Point polygon_row(TermList terms) {
    Point row = {0.0, 0.0};
    for (int at = 0; at < terms.size; at++)
        *(terms.at[at].column ? &row.y : &row.x) += terms.at[at].gain;
    return row;
}

static inline void polygon_corners(Point *out, double left, double bottom, double right, double top) {
    out[0].x = out[3].x = left;
    out[1].x = out[2].x = right;
    out[0].y = out[1].y = bottom;
    out[2].y = out[3].y = top;
}

static inline int polygon_drop_edge(Point *points, int count) {
    int best = -1;
    double least = INFINITY;
    Point apex = points[0], low = points[0], high = points[0];
    for (int index = 0; index < count; index++) {
        const Point a = points[(index + count - 1) % count], b = points[index];
        const Point c = points[(index + 1) % count], d = points[(index + 2) % count];
        const double turn = (b.x - a.x) * (d.y - c.y) - (b.y - a.y) * (d.x - c.x);
        low.x = least_of(low.x, b.x), low.y = least_of(low.y, b.y);
        high.x = most_of(high.x, b.x), high.y = most_of(high.y, b.y);
        if (turn > 0) {
            const double reach =
                most_of(((c.x - b.x) * (d.y - c.y) - (c.y - b.y) * (d.x - c.x)) / turn, 0.0);
            const double area = reach * fabs((b.x - a.x) * (c.y - b.y) - (b.y - a.y) * (c.x - b.x));
            if (area < least) {
                best = index, least = area;
                apex.x = b.x + reach * (b.x - a.x), apex.y = b.y + reach * (b.y - a.y);
            }
        }
    }
    if (best < 0) {
        polygon_corners(points, low.x, low.y, high.x, high.y);
        return 4;
    }
    points[best] = apex;
    for (int index = (best + 1) % count; index < count - 1; index++) points[index] = points[index + 1];
    return count - 1;
}

static inline void polygon_set(Polygon *self, Point *points, int count) {
    while (count > MOST_VERTICES) count = polygon_drop_edge(points, count);
    self->count = count;
    memcpy(self->points, points, (size_t)count * sizeof *points);
}

/* Shell sort, since qsort may allocate. */
static inline void polygon_sort(Point *points, int count) {
    for (int gap = 40; gap > 0; gap /= 3) {
        for (int index = gap; index < count; index++) {
            const Point point = points[index];
            int at = index;
            for (; at >= gap; at -= gap) {
                const Point other = points[at - gap];
                if (other.x < point.x || (other.x == point.x && other.y <= point.y)) break;
                points[at] = other;
            }
            points[at] = point;
        }
    }
}

static inline int polygon_chain(Point *chain, const Point *points, int count, int backwards) {
    int size = 0;
    for (int index = 0; index < count; index++) {
        const Point point = points[backwards ? count - 1 - index : index];
        for (; size > 1; size--) {
            const Point a = chain[size - 2], b = chain[size - 1];
            if ((b.x - a.x) * (point.y - b.y) - (b.y - a.y) * (point.x - b.x) > 0) break;
        }
        chain[size++] = point;
    }
    return size;
}

static inline void polygon_hull(Polygon *self, Point *points, int count) {
    Point hull[2 * WORK_POINTS];
    int size;
    polygon_sort(points, count);
    size = polygon_chain(hull, points, count, 0) - 1;
    size += polygon_chain(hull + size, points, count, 1) - 1;
    polygon_set(self, hull, size);
}

static inline int polygon_clip(Point *kept, const Point *points, int count, Point row, double limit) {
    int size = 0;
    for (int index = 0; index < count; index++) {
        const Point p = points[(index + count - 1) % count], q = points[index];
        const double before = row.x * p.x + row.y * p.y - limit;
        const double here = row.x * q.x + row.y * q.y - limit;
        if ((before > 0) != (here > 0)) {
            const double share = before / (before - here);
            kept[size].x = p.x + share * (q.x - p.x);
            kept[size++].y = p.y + share * (q.y - p.y);
        }
        if (here <= 0) kept[size++] = q;
    }
    return size;
}

static inline void polygon_from_box(Polygon *self, const double *low, const double *high) {
    self->count = 4;
    polygon_corners(self->points, low[0], low[1], high[0], high[1]);
}

static inline void polygon_step(Polygon *self, AffineList forms, const Ball *balls) {
    Point points[WORK_POINTS], first = {1.0, 0.0}, second = {0.0, 1.0}, size = {0.0, 0.0}, pad;
    if (forms.size) first = polygon_row(forms.at[0].terms), second = polygon_row(forms.at[1].terms);
    for (int index = 0; index < self->count; index++) {
        size.x = most_of(size.x, fabs(self->points[index].x));
        size.y = most_of(size.y, fabs(self->points[index].y));
    }
    pad.x = balls[0].radius +
            ROUNDING * (fabs(first.x) * size.x + fabs(first.y) * size.y + fabs(balls[0].centre));
    pad.y = balls[1].radius +
            ROUNDING * (fabs(second.x) * size.x + fabs(second.y) * size.y + fabs(balls[1].centre));
    for (int index = 0; index < self->count; index++) {
        const Point p = self->points[index];
        const double u = first.x * p.x + first.y * p.y + balls[0].centre;
        const double v = second.x * p.x + second.y * p.y + balls[1].centre;
        polygon_corners(points + 4 * index, u - pad.x, v - pad.y, u + pad.x, v + pad.y);
    }
    polygon_hull(self, points, 4 * self->count);
}

static inline Interval polygon_extent(const Polygon *self, TermList terms) {
    const Point row = polygon_row(terms);
    Interval extent = {INFINITY, -INFINITY};
    double size = 0.0;
    for (int index = 0; index < self->count; index++) {
        const double x = row.x * self->points[index].x, y = row.y * self->points[index].y;
        extent.low = least_of(extent.low, x + y);
        extent.high = most_of(extent.high, x + y);
        size = most_of(size, fabs(x) + fabs(y));
    }
    extent.low -= ROUNDING * size;
    extent.high += ROUNDING * size;
    return extent;
}

/* Returns 0, and changes nothing, if nothing would be left. */
static inline int polygon_cut(Polygon *self, TermList terms, double low, double high) {
    const Point row = polygon_row(terms), opposite = {-row.x, -row.y};
    const Interval extent = polygon_extent(self, terms);
    const double pad = ROUNDING * most_of(fabs(extent.low), fabs(extent.high));
    Point below[WORK_POINTS], above[WORK_POINTS], *points = self->points;
    int count = self->count;
    if (extent.high > high + pad) count = polygon_clip(below, points, count, row, high + pad), points = below;
    if (extent.low < low - pad) count = polygon_clip(above, points, count, opposite, pad - low), points = above;
    if (count && points != self->points) polygon_set(self, points, count);
    return count > 0;
}

static inline void polygon_merge(Polygon *self, const Polygon *other) {
    Point points[WORK_POINTS];
    memcpy(points, self->points, (size_t)self->count * sizeof *points);
    memcpy(points + self->count, other->points, (size_t)other->count * sizeof *points);
    polygon_hull(self, points, self->count + other->count);
}

#endif
