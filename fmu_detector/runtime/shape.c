/* A polygon or a zonotope, behind one set of calls: what method calls do in Python.
 * A kind that the model does not use is not compiled. */
#ifndef FD_SHAPE
#define FD_SHAPE
#include "polygon.c"
#include "zonotope.c"

enum { BOX, POLYGON, ZONOTOPE };

#define HAS_SHAPES (FD_VERTICES + FD_GENERATORS > 0)

typedef union {
    char none;
#if FD_VERTICES
    Polygon polygon;
#endif
#if FD_GENERATORS
    Zonotope zonotope;
#endif
} Shape;

#define IS_POLYGON(tables) (FD_VERTICES > 0 && (tables)->shape == POLYGON)
#define IS_ZONOTOPE(tables) (FD_GENERATORS > 0 && (tables)->shape == ZONOTOPE)
#define IS_BOX(tables) (!HAS_SHAPES || (tables)->shape == BOX)

static inline void shape_from_box(Shape *self, const Automaton *tables, const double *low,
                                  const double *high) {
    if (IS_POLYGON(tables)) polygon_from_box((Polygon *)self, low, high);
    if (IS_ZONOTOPE(tables))
        zonotope_from_box((Zonotope *)self, STATE_COUNT(tables), tables->capacity, low, high);
}

static inline void shape_step(Shape *self, const Automaton *tables, AffineList forms,
                              const Ball *balls) {
    if (IS_POLYGON(tables)) polygon_step((Polygon *)self, forms, balls);
    if (IS_ZONOTOPE(tables)) zonotope_step((Zonotope *)self, forms, balls);
}

static inline Interval shape_extent(const Shape *self, const Automaton *tables, TermList terms) {
    const Interval everything = {-INFINITY, INFINITY};
    if (IS_POLYGON(tables)) return polygon_extent((const Polygon *)self, terms);
    if (IS_ZONOTOPE(tables)) return zonotope_extent((const Zonotope *)self, terms);
    return everything;
}

static inline int shape_cut(Shape *self, const Automaton *tables, TermList terms, double low,
                            double high) {
    if (IS_POLYGON(tables))
        return polygon_cut((Polygon *)self, terms, low, high) ? CUT_CHANGED : CUT_EMPTY;
    if (IS_ZONOTOPE(tables)) return zonotope_cut((Zonotope *)self, terms, low, high);
    return CUT_SAME;
}

static inline void shape_merge(Shape *self, const Automaton *tables, const Shape *other) {
    if (IS_POLYGON(tables)) polygon_merge((Polygon *)self, (const Polygon *)other);
    if (IS_ZONOTOPE(tables)) zonotope_merge((Zonotope *)self, (const Zonotope *)other);
}

#endif
